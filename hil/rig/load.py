"""Reads a rig, and checks all that can be checked before any device is contacted."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from hil.collector import seldom_collecting
from hil.errors import InputError, located, suggest
from hil.grid.file import grid_from_table, load_grid_from
from hil.grid.file_tables import GridTable
from hil.grid.model import Grid
from hil.inputs.bundled import GRIDS, RIGS, names_in
from hil.inputs.tables import check_format, key_path, validate
from hil.inputs.toml import read_toml
from hil.rig.consistency import check_consistency
from hil.rig.devices.device import DeviceTable
from hil.rig.devices.registry import BUILT_IN, table_of
from hil.rig.feeds import feeds_of
from hil.rig.overrides import override
from hil.rig.rig import Rig
from hil.rig.schema import RIG_FORMAT, RigTable
from hil.rig.sizes import check_counts


def find_rig(rig: str | Path) -> Path:
    """A file, or the name of a bundled rig."""
    path = Path(rig)
    if path.suffix.lower() in (".m", ".raw") or (str(rig) in names_in(GRIDS) and str(rig) not in names_in(RIGS)):
        raise InputError(f"{rig}: this is a grid, not a rig; to give it generated PMUs, use: case118 --set grid={rig}")
    if path.exists() and not path.is_dir():
        return path
    if str(rig) in names_in(RIGS):
        return RIGS / f"{rig}.toml"
    if path.is_dir():
        raise InputError(f"{rig}: this is a folder; name the rig file in it")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{rig}: there is no such file")
    known = [*names_in(RIGS), *(each.name for each in Path().glob("*.toml"))]
    raise InputError(f"{rig}: there is no such file or bundled rig; {suggest(str(rig), known)}")


def load_rig(rig: str | Path, overrides: Mapping[str, Any] | None = None, *, duration: str | None = None) -> Rig:
    """`duration` may cut the rig's faults off, which a duration in the file or the overrides may not."""
    path = find_rig(rig)
    folder = Path() if path.parent == RIGS else path.parent  # a path given to a bundled rig is the user's
    return rig_from_table(override(read_toml(path), overrides or {}), path.stem, str(rig), folder, duration)


@seldom_collecting()
def rig_from_table(table: dict[str, Any], name: str, source: str, folder: Path, duration: str | None = None) -> Rig:
    """It takes `table` over."""
    check_format(table, RIG_FORMAT, source)
    for key in (table.keys() & GridTable.model_fields.keys()) - RigTable.model_fields.keys():
        raise InputError(f'{source}: {key}: this is a key of a grid; in a rig, write it as "grid.{key}"')
    check_counts(table, source)
    settings = validate(RigTable, table, source, folder=folder)
    own_duration_ns = settings.duration_ns
    if duration is not None:
        table = {**table, "duration": duration}
        settings = validate(RigTable, table, "", folder=folder)
    grid = _grid(settings, folder, source)
    if settings.placement is not None:
        with located(f"{source}: placement"):
            if grid is None:
                raise InputError('this needs a grid, and the key "grid" is missing')
            table["device"] = settings.placement.devices(grid, settings.devices)
        del table["placement"]
        check_counts(table, source)
    if not table.get("device"):
        raise InputError(f"{source}: device: a rig needs at least one device, or a [placement]")
    _refuse_misspelt_device(table["device"], source)
    devices = {
        device: read_device(keys, source, key_path("device", device), folder, settings.rate_hz)
        for device, keys in table["device"].items()
    }
    nominal_hz = _nominal_hz(settings, grid, devices.values(), source)
    grid = grid and replace(grid, frequency_hz=nominal_hz)
    feeds = feeds_of(devices, grid, settings, source)
    loaded = Rig(name, source, folder, table, settings, grid, nominal_hz, tuple(devices.values()), feeds)
    check_consistency(loaded, own_duration_ns and max(own_duration_ns, settings.duration_ns or 0))
    return loaded


def _refuse_misspelt_device(devices: Mapping[str, Any], source: str) -> None:
    """TOML takes [device.PMU5.channels] under [device.pmu5] for a second device."""
    whole = [name for name, keys in devices.items() if "driver" in keys]
    for name, keys in devices.items():
        if whole and not {"driver", "address"} & keys.keys():
            raise InputError(f'{source}: {key_path("device", name)}: it has no "driver"; {suggest(name, whole)}')


def _grid(settings: RigTable, folder: Path, source: str) -> Grid | None:
    if settings.grid is None:
        return None
    if isinstance(settings.grid, dict):
        return grid_from_table(settings.grid, source, "grid", folder)
    if not isinstance(settings.grid, str):
        raise InputError(f"{source}: grid: expected a grid's name, a file's, or a table, not {settings.grid!r}")
    with located(f"{source}: grid"):
        return load_grid_from(settings.grid, folder)


def _nominal_hz(settings: RigTable, grid: Grid | None, devices: Iterable[DeviceTable], source: str) -> float | None:
    if grid is not None and grid.frequency_hz is not None:
        if settings.frequency_hz not in (None, grid.frequency_hz):
            raise InputError(
                f"{source}: frequency: the rig says {settings.frequency_hz:g} Hz, but its grid {grid.frequency_hz:g} Hz"
            )
        return grid.frequency_hz
    if settings.frequency_hz is not None:
        return settings.frequency_hz
    if settings.reference.frequency_hz is not None:
        return 50.0 if settings.reference.frequency_hz <= 55 else 60.0
    if any(device.is_emulated for device in devices):
        return 60.0 if 50 % settings.rate_hz and settings.rate_hz % 50 else 50.0  # as the rate suggests
    return None


def read_device(keys: Mapping[str, Any], source: str, place: str, folder: Path, rate_hz: Fraction) -> DeviceTable:
    """`rate_hz` is for a device that states none."""
    if "driver" not in keys:
        raise InputError(f'{source}: {place}: the key "driver" is missing; {suggest("", BUILT_IN)}')
    if (driver := str(keys["driver"]).strip().lower()) in BUILT_IN:
        keys = {**keys, "driver": driver}
    with located(f"{source}: {place}.driver"):
        table = table_of(str(keys["driver"]))
    device = validate(table, keys, source, place, folder)
    return device.model_copy(update={"rate_hz": device.rate_hz or rate_hz})
