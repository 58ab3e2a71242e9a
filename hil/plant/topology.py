"""The grid with some branches open and some generators tripped."""

from collections.abc import Set
from dataclasses import replace

import numpy as np

from hil.errors import InputError, quoted, suggest
from hil.grid.model import Grid
from hil.grid.quantity import Quantity, locate


def bus_in_service(grid: Grid, name: str) -> int:
    if name not in grid.bus_index:
        raise InputError(f'the grid has no bus "{name}"; {suggest(name, grid.bus_index)}')
    if not grid.buses[grid.bus_index[name]].in_service:
        raise InputError(f'bus "{name}" is out of service')
    return grid.bus_index[name]


def switchable_branch(grid: Grid, breaker: Quantity) -> int:
    """The position in `grid.branches` of the branch that a `closed` quantity names."""
    if breaker.at in grid.dc_bus_index and breaker.at not in grid.bus_index:
        raise InputError(f'"{breaker.at}" is a DC bus, and the plant has no DC breakers')
    branch = locate(grid, breaker).branch
    if branch is None or branch >= len(grid.branches):
        raise InputError("that branch is part of a converter's station, and cannot be opened")
    return branch


def running_generator(grid: Grid, bus: str, unit: str | None) -> int:
    bus_in_service(grid, bus)
    here = [(k, generator) for k, generator in enumerate(grid.generators) if generator.bus == bus]
    units = {each.unit or str(number): k for number, (k, each) in enumerate(here, 1) if each.in_service}
    if not units:
        raise InputError(f'bus "{bus}" has no generator in service')
    if unit is None and len(units) == 1:
        return next(iter(units.values()))
    if unit is None or unit not in units:
        raise InputError(f'say which generator of bus "{bus}" trips; for "unit", choose from {quoted(units)}')
    return units[unit]


def switched(grid: Grid, opened: Set[int], tripped: Set[int]) -> Grid:
    """Buses that are cut off from every generator go out of service. An island that loses its slack gets another."""
    if not opened and not tripped:
        return grid
    branches = tuple(replace(each, in_service=False) if k in opened else each for k, each in enumerate(grid.branches))
    generators = [replace(each, in_service=False) if k in tripped else each for k, each in enumerate(grid.generators)]
    part_of = replace(grid, branches=branches).ac.island_of
    dead = np.zeros(len(grid.buses), dtype=bool)
    for island, buses in enumerate(grid.islands):
        own = [k for k, each in enumerate(generators) if grid.ac.island_of[grid.bus_index[each.bus]] == island]
        running = [k for k in own if generators[k].in_service]
        sources = [grid.bus_index[generators[k].bus] for k in running]
        if not any(grid.generators[k].slack and grid.generators[k].in_service for k in own):
            sources += [bus for bus in grid.vsc.bus if grid.ac.island_of[bus] == island]  # one of them forms the grid
        elif not any(generators[k].slack for k in running):
            holders = [k for k in running if generators[k].voltage is not None]
            if not holders:
                raise InputError(f'this leaves no generator to hold the island of bus "{grid.buses[buses[0]].name}"')
            largest = max(holders, key=lambda k: (generators[k].machine is not None, generators[k].p))
            generators[largest] = replace(generators[largest], slack=True)
        parts = np.unique(part_of[sources])
        if len(parts) > 1:
            smallest = min((np.flatnonzero(part_of == part) for part in parts), key=len)
            raise InputError(
                f"this cuts off {quoted((grid.buses[bus].name for bus in smallest), most=6)} with a source running, "
                'and the plant cannot split an island; add a "generator-trip" there, no later than this'
            )
        dead[buses] = ~np.isin(part_of[buses], parts)
    for converter in grid.lccs + grid.vscs:
        if dead[grid.bus_index[converter.bus]]:
            raise InputError(f'this cuts converter "{converter.name}" off from every generator, and it cannot block')
    left = tuple(replace(bus, in_service=False) if off else bus for bus, off in zip(grid.buses, dead, strict=True))
    return replace(grid, buses=left, branches=branches, generators=tuple(generators))
