"""A grid with some of its branches opened or closed, at a cost that hardly depends on its size."""

from collections import deque
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from hil.grid.arrays import Bools, Ints
from hil.grid.elements import Branch
from hil.grid.model import Grid
from hil.grid.network import Network, numbered

_MOVED = ("branches", "all_branches", "islands")
_LONGEST_SEARCH = 400  # buses; beyond that it is quicker to find all the islands anew


class _SwitchedGrid(Grid):
    """Merely to copy a large grid's branches would take longer than an estimate, so that waits for a reader."""

    as_built: tuple[Branch, ...]

    @cached_property
    def branches(self) -> tuple[Branch, ...]:
        states = zip(self.as_built, self.ac.closed.tolist(), self.ac.closable.tolist(), strict=False)
        return tuple(
            replace(each, in_service=on) if can and on != each.in_service else each for each, on, can in states
        )


def switchable(grid: Grid) -> Bools:
    """For each of `all_branches`: it joins two buses in service, and is no part of a converter's station."""
    can = grid.ac.closable.copy()
    can[len(_as_built(grid)) :] = False
    return can


def switched(grid: Grid, flipped: Collection[int]) -> Grid:
    """The `flipped` branches, which must be switchable, are open if they were closed and closed if they were open."""
    before, closed = grid.ac, grid.ac.closed.copy()
    closed[list(flipped)] ^= True
    ac = replace(before, closed=closed)
    vars(ac).update(links=before.links, closable=before.closable)
    if (island_of := _islands_after(before, flipped)) is not None:
        vars(ac).update(island_of=island_of)
    changed = object.__new__(_SwitchedGrid)
    unmoved = {name: value for name, value in vars(grid).items() if name not in _MOVED}
    vars(changed).update(unmoved, ac=ac, as_built=_as_built(grid))
    return changed


def dead_buses(grid: Grid, before: Grid) -> Bools:
    """Those that a generator or a VSC fed in the grid `before` it was switched, and none feeds now."""
    if grid.ac.island_of is before.ac.island_of:
        return np.zeros(len(grid.buses), np.bool_)
    return _is_fed(before.ac, before.source_buses) & ~_is_fed(grid.ac, before.source_buses)


def _as_built(grid: Grid) -> tuple[Branch, ...]:
    return vars(grid).get("as_built") or grid.branches


def _is_fed(network: Network, sources: Ints) -> Bools:
    fed = np.zeros(network.island_count + 1, np.bool_)
    fed[network.island_of[sources]] = True
    return fed[network.island_of]


def _islands_after(before: Network, flipped: Collection[int]) -> Ints | None:
    """Flips the branches one at a time, and looks only around each. None if that would take too long."""
    labels, closed = before.island_of, bytearray(before.closed.data)
    for branch in flipped:
        near, far = int(before.from_bus[branch]), int(before.to_bus[branch])
        closed[branch] ^= 1
        if not closed[branch]:
            if (part := _cut_off(before, closed, near, far)) is None:
                return None
            if part:
                labels = labels.copy()
                labels[list(part)] = labels.max() + 1
        elif labels[near] != labels[far]:
            labels = np.where(labels == labels[far], labels[near], labels)
    return labels if labels is before.island_of else numbered(labels)


def _cut_off(network: Network, closed: bytearray, near: int, far: int) -> set[int] | None:
    """Searches from both buses in turn. If they never meet, the side that runs out first is the part cut off."""
    (seen, queue), other, links = ({near}, deque([near])), ({far}, deque([far])), network.links
    for _ in range(_LONGEST_SEARCH):
        for branch, bus in links[queue.popleft()]:
            if closed[branch] and bus not in seen:
                if bus in other[0]:
                    return set()
                seen.add(bus)
                queue.append(bus)
        if not queue:
            return seen
        (seen, queue), other = other, (seen, queue)
    return None
