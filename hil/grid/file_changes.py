"""What a grid file changes in elements that are already there: branches opened or removed, and machine data."""

from dataclasses import replace

from hil.errors import quoted, suggest
from hil.grid.elements import Generator
from hil.grid.file_buses import Mistake
from hil.grid.file_tables import MachineAtBusTable
from hil.grid.model import Grid


def named_branches(grid: Grid, key: str, text: str) -> list[int]:
    """The positions of all circuits of the line "4:5", or that of the one circuit "4:5:2"."""
    parts = text.split(":")
    if len(parts) not in (2, 3):
        raise Mistake(key, f'"{text}" names no branch; write its buses, as in "4:5", or "4:5:2" for one circuit')
    start, end, *circuit = parts
    for name in start, end:
        if name not in grid.bus_index:
            raise Mistake(key, f'"{grid.name}" has no bus "{name}"; {suggest(name, grid.bus_index)}')
    parallel = grid.circuits.get((start, end), {})
    if not parallel:
        neighbours = quoted(far for near, far in grid.circuits if near == start) or "no bus"
        raise Mistake(key, f'no branch joins "{start}" and "{end}"; "{start}" is joined to {neighbours}')
    if max(parallel.values()) >= len(grid.branches):
        raise Mistake(key, f'"{text}" is part of a converter station')
    if circuit and circuit[0] not in parallel:
        raise Mistake(key, f'"{start}:{end}" has no circuit "{circuit[0]}"; it has {quoted(parallel)}')
    return [parallel[circuit[0]]] if circuit else list(parallel.values())


def with_branches_open(grid: Grid, positions: set[int]) -> Grid:
    branches = (replace(each, in_service=False) if k in positions else each for k, each in enumerate(grid.branches))
    return replace(grid, branches=tuple(branches))


def without_branches(grid: Grid, positions: set[int]) -> Grid:
    """The circuits beside them keep their ids."""
    branches = list(grid.branches)
    for gone in (grid.branches[position] for position in positions):
        for circuit, position in grid.circuits[gone.from_bus, gone.to_bus].items():
            branches[position] = replace(branches[position], circuit=circuit)
    return replace(grid, branches=tuple(each for k, each in enumerate(branches) if k not in positions))


def named_generator(generators: list[Generator], table: MachineAtBusTable) -> int:
    at_bus = [position for position, generator in enumerate(generators) if generator.bus == table.bus]
    units = {generators[position].unit or str(order): position for order, position in enumerate(at_bus, 1)}
    if not units:
        buses = dict.fromkeys(generator.bus for generator in generators)
        raise Mistake("bus", f'bus "{table.bus}" has no generator; {suggest(table.bus, buses)}')
    if table.unit is None and len(units) > 1:
        raise Mistake("", f'bus "{table.bus}" has the units {quoted(units)}; say which with "unit"')
    if table.unit is not None and table.unit not in units:
        raise Mistake("unit", f'bus "{table.bus}" has no unit "{table.unit}"; it has {quoted(units)}')
    return at_bus[0] if table.unit is None else units[table.unit]
