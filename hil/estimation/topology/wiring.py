"""What each branch touches, and which branches a frame's suspects put in doubt."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from hil.estimation.compiled import Complexes, Floats
from hil.estimation.layout import Switch
from hil.grid.state import QuantityMap
from hil.grid.switching import switchable, switched

_NO_FLOW = 6.0  # in σ


class Wiring:
    def __init__(self, measured: QuantityMap) -> None:
        self._measured, grid = measured, measured.grid
        self._ends = list(zip(grid.ac.from_bus.tolist(), grid.ac.to_bus.tolist(), strict=True))
        self._all_closed = bool(grid.ac.closed.all())
        can = switchable(grid).tolist()
        self._branches_at = [[branch for branch, _ in links if can[branch]] for links in grid.ac.links]
        self._flows: dict[int, list[int]] = defaultdict(list)  # positions, by branch
        self._injections: dict[int, list[int]] = defaultdict(list)  # by bus
        for k, (quantity, at) in enumerate(zip(measured.quantities, measured.locations, strict=True)):
            if quantity.side == "ac" and quantity.unit != "V":
                (self._injections[at.index] if at.branch is None else self._flows[at.branch]).append(k)

    def switch(self, flipped: Collection[int]) -> Switch:
        buses = sorted({bus for branch in flipped for bus in self._ends[branch]})
        positions = [k for branch in flipped for k in self._flows[branch]]
        positions += [k for bus in buses for k in self._injections[bus]]
        return Switch(self._measured.on(switched(self._measured.grid, flipped), positions), positions, buses)

    def places(self, positions: Iterable[int]) -> set[tuple[object, ...]]:
        """The transformers behind these readings: the P and the Q of one end fail together."""
        quantities, locations = self._measured.quantities, self._measured.locations
        return {(quantities[k].side, quantities[k].unit == "V", locations[k]) for k in positions}

    def in_doubt(
        self, suspects: Collection[int], flipped: Collection[int], values: Complexes, sigma: Floats
    ) -> list[int]:
        """The branches near the suspects whose own meters do not bear out the model, likeliest first."""
        if len(suspects) == 1 and self._all_closed and not flipped:  # only an open branch is belied by one reading
            return []
        grid, nearness = self._measured.grid, Counter[int]()
        for bus in (self._measured.locations[k].index for k in suspects if self._measured.quantities[k].side == "ac"):
            neighbours = self._beside([bus])
            neighbours |= {each for each in self._beside(neighbours) if grid.passive_buses[each]}  # they pass errors on
            nearness.update(self._branches_at[bus])
            nearness.update({branch for each in neighbours for branch in self._branches_at[each]})
        ranked, several = [], len(self.places(suspects)) > 1
        for branch, near in nearness.items():
            closed = grid.ac.closed[branch] != (branch in flipped)
            read = [k for k in self._flows[branch] if np.isfinite(values[k])]
            idle = [k for k in read if abs(values[k]) / _NO_FLOW < sigma[k]]
            if read:
                # One end that reads nothing is a dead CT for all that anyone can tell.
                belied = several and self.places(idle) - self.places({*read} - {*idle}) if closed else idle != read
            else:
                belied = (several or not closed) and any(map(self._is_balanced, self._ends[branch]))
            if belied:
                ranked.append((not read, -near, branch))
        return [branch for *_, branch in sorted(ranked)]

    def _beside(self, buses: Iterable[int]) -> set[int]:
        return {end for bus in buses for branch in self._branches_at[bus] for end in self._ends[branch]}

    def _is_balanced(self, bus: int) -> bool:
        """Whether any equation sums the currents there."""
        return bool(self._injections[bus] or self._measured.grid.passive_buses[bus])
