"""The rig of a replay: what may differ from the recorded one, and what is in the recorded bytes for good."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.estimation.catalogue import method_name
from hil.faults.fault import Fault
from hil.faults.firmware import DeviceFault
from hil.inputs.tables import key_path
from hil.results.stored import StoredRun
from hil.rig.rig import Rig

METHOD = "estimator.method"

_COSMETIC = {"check", "description"}
_FREE = {*_COSMETIC, "estimator", "fault", "seed", "duration", "delay", "wait", "deadline", "device"}
_FREE_OF_A_DEVICE = {"accuracy", "ageing", "estimate", "check"}


def replayed_rig(stored: StoredRun, recorded: Rig, changes: Mapping[str, Any]) -> Rig:
    """A class is imported only if `changes` names it, and then never from the run's folder."""
    named = changes.get(METHOD)
    if named is None and recorded.has_own_method and "estimator" not in changes:
        raise InputError(
            f'{stored.folder.path}: it was run with the class "{recorded.method}", and a replay runs no code that a '
            "record names; if you trust it, name it with --method, or else name a built-in method"
        )
    if named is not None and not recorded.estimates:
        raise InputError(f"{stored.folder.path}: this run had no estimator, so it takes no method")
    if named is not None and method_name(str(named)) != recorded.method and recorded.settings.estimator.options:
        changes = {"estimator.options": {}, **changes}  # they were the other method's
    rig = replace(stored.rig(changes), folder=Path())
    for key in _fixed_keys(recorded, rig):
        raise InputError(f"{key}: a replay cannot change this, as it shaped what was recorded; run the rig again")
    before, after = _recorded_faults(recorded), _recorded_faults(rig)
    for fault in (each for each in (*before, *after) if each not in before or each not in after):
        raise InputError(
            f"fault: {fault.kind} on {fault.device} is made inside the device, before its bytes are recorded, "
            "so a replay cannot add, change or remove it; run the rig again"
        )
    return rig


def is_unchanged(recorded: Rig, rig: Rig) -> bool:
    """Whether it must give the same estimates."""
    return _essence(recorded) == _essence(rig)


def _essence(rig: Rig) -> dict[str, Any]:
    table = {key: value for key, value in rig.table.items() if key not in _COSMETIC}
    devices = {name: keys | {"check": None} for name, keys in table["device"].items()}
    estimator = rig.settings.estimator.model_copy(update={"method": rig.method})
    return table | {"device": devices, "estimator": estimator, "seed": rig.settings.seed}


def _fixed_keys(recorded: Rig, rig: Rig) -> Iterator[str]:
    """The model and the wiring are free where no emulated device was made from them."""
    emulates = any(device.is_emulated for device in recorded.devices)
    yield from _differing(recorded.table, rig.table, _FREE if emulates else {*_FREE, "grid", "reference"})
    before, after = recorded.table["device"], rig.table["device"]
    if list(before) != list(after):
        yield "device"
    for name, device in zip(before, recorded.devices, strict=True):
        is_wiring_free = device.driver == "c37118" and not device.is_emulated  # others decode by their channels
        free = {*_FREE_OF_A_DEVICE, "channels"} if is_wiring_free else _FREE_OF_A_DEVICE
        yield from (key_path("device", name, key) for key in _differing(before[name], after[name], free))


def _differing(before: Mapping[str, Any], after: Mapping[str, Any], free: set[str]) -> list[str]:
    return [key for key in {**before, **after} if key not in free and before.get(key) != after.get(key)]


def _recorded_faults(rig: Rig) -> list[Fault]:
    injected = rig.faults_after_drivers
    return [fault for fault in rig.faults if isinstance(fault, DeviceFault) or fault not in injected]
