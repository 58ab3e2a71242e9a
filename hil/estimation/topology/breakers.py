"""What the breaker channels last said."""

import numpy as np

from hil.estimation.compiled import Complexes
from hil.grid.quantity import Quantity
from hil.grid.state import QuantityMap
from hil.grid.switching import switchable


class Breakers:
    """A branch is open if any of its channels says so. A channel that is missing keeps its last word."""

    flipped: frozenset[int]
    """The branches that are reported otherwise than the grid has them."""

    def __init__(self, measured: QuantityMap) -> None:
        self._measured, self.flipped = measured, frozenset()
        can_switch, placed = switchable(measured.grid), zip(measured.quantities, measured.locations, strict=True)
        channels = [(k, at.branch) for k, (q, at) in enumerate(placed) if q.kind == "closed" and can_switch[at.branch]]
        self._positions, self._branches = np.array(channels, np.int64).reshape(-1, 2).T.copy()
        self._said, self._latest = np.full(len(channels), np.nan), b""

    def hear(self, values: Complexes) -> None:
        if not len(self._positions):
            return
        heard = values[self._positions]
        if heard.tobytes() == self._latest:
            return
        self._latest = heard.tobytes()
        self._said = np.where((heard == 0) | (heard == 1), heard.real, self._said).ravel()
        usual = self._measured.grid.ac.closed
        closed = usual.copy()
        closed[self._branches[self._said == 1]] = True
        closed[self._branches[self._said == 0]] = False
        self.flipped = frozenset(np.flatnonzero(closed != usual).tolist())

    def saying(self, branch: int, *, closed: bool) -> list[str]:
        """The names of the branch's channels that say this."""
        positions = self._positions[(self._branches == branch) & (self._said == closed)]
        return [str(self._measured.quantities[k]) for k in positions]

    def name(self, branch: int) -> str:
        """That of its status, whether or not a channel reports it."""
        grid = self._measured.grid
        ends = grid.branches[branch].from_bus, grid.branches[branch].to_bus
        parallel = grid.circuits[ends]
        circuit = next(circuit for circuit, k in parallel.items() if k == branch)
        return str(Quantity("closed", *ends, circuit if len(parallel) > 1 else None))
