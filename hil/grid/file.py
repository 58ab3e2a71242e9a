"""Find and read a grid file, and write a grid back as the table of one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hil.errors import InputError, suggest
from hil.grid.elements import Branch, DcLine, Lcc
from hil.grid.file_elements import build_grid
from hil.grid.file_tables import FORMAT, GridTable
from hil.grid.model import Grid
from hil.inputs.bundled import GRIDS, names_in
from hil.inputs.tables import check_format, read_toml, validate


def load_grid(source: str | Path, folder: Path = Path()) -> Grid:
    """Read a bundled grid by its name, or a file by its path from `folder`."""
    bundled = names_in(GRIDS)
    path = GRIDS / f"{source}.toml" if source in bundled else folder / source
    if path.suffix.lower() != ".toml":
        if path.suffix:
            raise InputError(f'{path}: this is not a grid file; those are TOML, and end in ".toml"')
        raise InputError(f'there is no bundled grid "{source}"; {suggest(str(source), bundled)}')
    table = read_toml(path)
    check_format(table, FORMAT, str(path))
    return grid_from_table(table, str(path))


def grid_from_table(table: object, source: str, place: str = "") -> Grid:
    """Read the grid that stands under the key `place` in the file `source`."""
    if isinstance(table, Mapping) and "format" in table:
        check_format(table, FORMAT, f"{source}: {place}" if place else source)
    return build_grid(validate(GridTable, table, source, place), source, place)


def grid_to_table(grid: Grid) -> dict[str, Any]:
    """Fit for JSON, and read back by `grid_from_table` to the last bit if its keys keep their order."""
    return _table(
        format=FORMAT,
        name=grid.name,
        base=_with_unit(grid.base_mva, "MVA"),
        frequency=_with_unit(grid.frequency_hz, "Hz"),
        bus={
            bus.name: _table(
                voltage=_with_unit(bus.base_kv, "kV"),
                zero_injection=bus.zero_injection,
                in_service=_unless_true(bus.in_service),
            )
            for bus in grid.buses
        },
        load=[
            _table(bus=load.bus, p=_pu(load.p), q=_pu(load.q), in_service=_unless_true(load.in_service))
            for load in grid.loads
        ],
        shunt=[
            _table(bus=shunt.bus, g=_pu(shunt.g), b=_pu(shunt.b), in_service=_unless_true(shunt.in_service))
            for shunt in grid.shunts
        ],
        generator=[
            _table(
                bus=generator.bus,
                p=_pu(generator.p or None),
                q=_pu(generator.q or None),
                voltage=_pu(generator.voltage),
                slack=generator.slack or None,
                angle=_with_unit(generator.angle_rad or None, "rad"),
                in_service=_unless_true(generator.in_service),
            )
            for generator in grid.generators
        ],
        branch=[
            _line(branch)
            | _table(
                x=_pu(branch.x),
                b=_pu(branch.b or None),
                ratio=_pu(None if branch.ratio == 1 else branch.ratio),
                shift=_with_unit(branch.shift_rad or None, "rad"),
            )
            for branch in grid.branches
        ],
        dc_bus={bus.name: _table(voltage=_with_unit(bus.base_kv, "kV")) for bus in grid.dc_buses},
        dc_line=[_line(line) for line in grid.dc_lines],
        converter={converter.name: _converter(converter) for converter in grid.lccs},
    )


def _line(line: Branch | DcLine) -> dict[str, Any]:
    rest = _table(circuit=line.circuit, in_service=_unless_true(line.in_service), r=_pu(line.r))
    return {"from": line.from_bus, "to": line.to_bus} | rest


def _converter(converter: Lcc) -> dict[str, Any]:
    order = _with_unit(converter.order, "rad" if converter.control == "angle" else "pu")
    return _table(
        kind="lcc",
        role=converter.role,
        bus=converter.bus,
        dc_bus=converter.dc_bus,
        valve_bus=converter.valve_bus,
        bridges=converter.bridges,
        ratio=_pu(converter.ratio),
        x=_pu(converter.x),
        factor=float(converter.factor),
        control=converter.control,
        order=order if converter.control else None,
    )


def _table(**keys: object) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _with_unit(value: float | None, unit: str) -> str | None:
    return None if value is None else f"{float(value)!r} {unit}"


def _pu(value: float | None) -> str | None:
    return _with_unit(value, "pu")


def _unless_true(flag: bool) -> bool | None:
    return None if flag else False
