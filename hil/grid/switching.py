"""A grid with some of its branches opened or closed, made without working out again what stays the same."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hil.grid.arrays import Bools
from hil.grid.model import Grid

_UNMOVED = ("bus_index", "dc_bus_index", "lcc_index", "vsc_index", "circuits", "dc_circuits", "dc", "lcc", "vsc")


def switchable(grid: Grid) -> Bools:
    """For each of `all_branches`: it joins two buses in service, and is no part of a converter's station."""
    ac = grid.ac
    can: Bools = (ac.island_of[ac.from_bus] >= 0) & (ac.island_of[ac.to_bus] >= 0)
    can[len(grid.branches) :] = False
    return can


def switched(grid: Grid, flipped: Collection[int]) -> Grid:
    """The `flipped` branches, which must be switchable, are open if they were closed and closed if they were open."""
    branches, closed = list(grid.branches), grid.ac.closed.copy()
    for k in flipped:
        closed[k] = not closed[k]
        branches[k] = replace(branches[k], in_service=bool(closed[k]))
    changed = replace(grid, branches=tuple(branches))
    vars(changed).update({name: getattr(grid, name) for name in _UNMOVED}, ac=grid.ac.with_closed(closed))
    return changed


def dead_buses(grid: Grid, before: Grid) -> Bools:
    """Those that a generator or a VSC fed in the grid `before` it was switched, and none feeds now."""
    names = [each.bus for each in grid.generators if each.in_service] + [each.bus for each in grid.vscs]
    sources = [grid.bus_index[name] for name in names]
    was_fed, is_fed = (np.isin(each.ac.island_of, each.ac.island_of[sources]) for each in (before, grid))
    return was_fed & ~is_fed
