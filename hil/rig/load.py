"""Reads a rig, and checks all that can be checked before any device is contacted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError, located, suggest
from hil.faults.fault import Fault
from hil.grid.file import grid_from_table, load_grid
from hil.grid.model import Grid
from hil.inputs.bundled import RIGS, names_in
from hil.inputs.tables import check_format, key_path, read_toml, validate
from hil.inputs.units import format_duration
from hil.loop.channels import Feed
from hil.loop.schedule import Cadence
from hil.rig.devices.device import EMULATED, DeviceTable
from hil.rig.devices.registry import BUILT_IN, table_of
from hil.rig.feeds import measurements_of
from hil.rig.overrides import override
from hil.rig.schema import RIG_FORMAT, RigTable


@dataclass(frozen=True)
class Rig:
    name: str
    source: str  # what errors call the file
    folder: Path
    table: dict[str, Any]  # as written, with the overrides in place
    settings: RigTable
    grid: Grid
    devices: tuple[DeviceTable, ...]
    feeds: tuple[Feed, ...]  # one a device

    @property
    def cadence(self) -> Cadence:
        return Cadence(self.settings.rate_hz)

    @property
    def wait_ns(self) -> int:
        wait_ns = self.settings.wait_ns
        return min(self.cadence.period_ns, self.deadline_ns) // 2 if wait_ns is None else wait_ns

    @property
    def deadline_ns(self) -> int:
        return self.settings.deadline_ns or self.cadence.period_ns

    def place(self, device: int) -> str:
        """Where a device stands in the file, for errors."""
        return f"{self.source}: {key_path('device', self.feeds[device].name)}"


def find_rig(rig: str | Path) -> Path:
    """A file, or the name of a bundled rig."""
    path = Path(rig)
    if path.is_file():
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
    source = str(rig)
    table = override(read_toml(path), overrides or {})
    check_format(table, RIG_FORMAT, source)
    settings = validate(RigTable, table, source)
    own_duration_ns = settings.duration_ns
    if duration is not None:
        table = {**table, "duration": duration}
        settings = validate(RigTable, table, "")
    folder = Path() if path.parent == RIGS else path.parent  # a path given to a bundled rig is the user's
    grid = _grid(settings, folder, source)

    if not settings.devices:
        raise InputError(f"{source}: device: a rig needs at least one device")
    devices: list[DeviceTable] = []
    feeds: list[Feed] = []
    for name, keys in settings.devices.items():
        place = key_path("device", name)
        device = read_device(keys, source, place, folder, settings.rate_hz)
        measurements = measurements_of(device, grid, f"{source}: {place}")
        first_row = feeds[-1].rows.stop if feeds else 0
        devices.append(device)
        feeds.append(Feed(name, measurements, first_row, device.rate_hz or settings.rate_hz))

    for number, fault in enumerate(settings.faults, 1):
        with located(f"{source}: fault[{number}]"):
            _check_fault(fault, feeds, own_duration_ns and max(own_duration_ns, settings.duration_ns or 0))
    loaded = Rig(path.stem, source, folder, table, settings, grid, tuple(devices), tuple(feeds))
    if loaded.wait_ns >= loaded.deadline_ns:
        raise InputError(
            f"{source}: wait: {format_duration(loaded.wait_ns)} leaves no time to estimate before the deadline "
            f"of {format_duration(loaded.deadline_ns)}; shorten it, or set a longer deadline"
        )
    return loaded


def _grid(settings: RigTable, folder: Path, source: str) -> Grid:
    if isinstance(settings.grid, dict):
        grid = grid_from_table(settings.grid, source, "grid")
    elif isinstance(settings.grid, str):
        with located(f"{source}: grid"):
            grid = load_grid(settings.grid, folder)
    else:
        raise InputError(f"{source}: grid: expected a grid's name, a file's, or a table, not {settings.grid!r}")
    if grid.frequency_hz is None:
        frequency_hz = settings.frequency_hz
        if frequency_hz is None and all(
            str(d.get("address")).strip().lower() == EMULATED for d in settings.devices.values()
        ):
            frequency_hz = 60.0 if 50 % settings.rate_hz and settings.rate_hz % 50 else 50.0  # as the rate suggests
        return replace(grid, frequency_hz=frequency_hz)
    if settings.frequency_hz not in (None, grid.frequency_hz):
        raise InputError(
            f"{source}: frequency: the rig says {settings.frequency_hz:g} Hz, but its grid {grid.frequency_hz:g} Hz"
        )
    return grid


def read_device(keys: Mapping[str, Any], source: str, place: str, folder: Path, rate_hz: Fraction) -> DeviceTable:
    """`rate_hz` is for a device that states none."""
    if "driver" not in keys:
        raise InputError(f'{source}: {place}: the key "driver" is missing; {suggest("", BUILT_IN)}')
    with located(f"{source}: {place}.driver"):
        table = table_of(str(keys["driver"]))
    device = validate(table, keys, source, place, folder)
    return device.model_copy(update={"rate_hz": device.rate_hz or rate_hz})


def _check_fault(fault: Fault, feeds: list[Feed], duration_ns: int | None) -> None:
    by_name = {feed.name: feed for feed in feeds}
    if fault.device not in by_name:
        raise InputError(f'there is no device "{fault.device}"; {suggest(fault.device, by_name)}')
    fault.effect(by_name[fault.device], np.random.default_rng(0))
    if duration_ns is not None and fault.start_ns >= duration_ns:
        raise InputError(
            f"it starts at {format_duration(fault.start_ns)}, but the rig's duration is "
            f"{format_duration(duration_ns)}; to cut a run short, use --duration"
        )
