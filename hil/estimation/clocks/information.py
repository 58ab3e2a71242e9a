"""What the measurements tell about the turns of some clocks together: the matrix DᵀSD, and its inverse."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hil.estimation.clocks.groups import Clocks, has_drifted
from hil.estimation.compiled import Floats, Matrix
from hil.estimation.fit import Fit

LEAST = 10.0  # in 1/rad²; with less, a turn cannot be told from the grid's own angle
TIE = 9.0  # explanations whose J differ by less than (3 σ)² cannot be told apart
_LINKED = 1e-7  # of a clock's own information
_RIVALS_EACH = 3


class Information:
    """It is the same at any angle of the grid and changes slowly with the load, so it serves many frames."""

    def __init__(self, clocks: Clocks, fit: Fit, direction: Floats, weights: Matrix, members: Sequence[int]) -> None:
        self.members, self._view, self._weights = list(members), fit.view, weights
        self._columns = np.array([clocks.coupling(fit, direction, clock) for clock in members])
        values, vectors = np.linalg.eigh(self._columns[:, self.members])
        seen = values > LEAST
        self.covariance: Matrix = (vectors[:, seen] / values[seen]) @ vectors[:, seen].T
        is_open = (vectors[:, ~seen] ** 2).sum(axis=1) > 1e-4
        self.sigmas_rad: list[float] = np.where(is_open, np.inf, np.sqrt(self.covariance.diagonal())).tolist()

        strength = np.abs(self._columns)
        strength[:, [*members, clocks.unnamed, *([] if clocks.reference is None else [clocks.reference])]] = 0
        nearest = np.argsort(-strength, axis=1)[:, :_RIVALS_EACH]
        self._neighbours = np.unique(nearest[np.take_along_axis(strength, nearest, 1) > LEAST]).tolist()
        own = np.array([clocks.coupling(fit, direction, clock)[clock] for clock in self._neighbours])
        # If a neighbour's turn were free too: how far it would move each member's, and what would be known of it.
        self._shares = self.covariance @ self._columns[:, self._neighbours]
        self._rest = np.maximum(own - (self._shares * self._columns[:, self._neighbours]).sum(axis=0), 1e-3)
        self._variances = self.covariance.diagonal()[:, None] + self._shares**2 / self._rest
        self._beyond_doubt_rad: list[float] = (12 * np.sqrt(self._variances.max(axis=1, initial=0))).tolist()

    def serves(self, fit: Fit, weights: Matrix, members: Sequence[int]) -> bool:
        return fit.view is self._view and members == self.members and not has_drifted(self._weights, weights)

    def step(self, pull: Floats) -> tuple[list[float], float]:
        """What to add to the members' turns, and what J falls by."""
        own = pull.take(self.members)
        step_rad = self.covariance.dot(own)
        return step_rad.tolist(), float(step_rad.dot(own))

    @cached_property
    def linked(self) -> list[set[int]]:
        """For each member, the clocks that it is checked against, and itself."""
        own = np.abs(self._columns[range(len(self.members)), self.members])
        return [set(np.flatnonzero(row).tolist()) for row in np.abs(self._columns) > _LINKED * own[:, None]]

    def may_have_rivals(self, place: int, turn_rad: float) -> bool:
        return abs(turn_rad) < self._beyond_doubt_rad[place]

    def rivals(self, place: int, turn_rad: float, pull: Floats) -> list[int]:
        """The clocks that explain the frame as well as the member at `place` does."""
        theirs_rad = np.where(self._rest > LEAST, pull[self._neighbours] / self._rest, 0.0)
        loss = (turn_rad - self._shares[place] * theirs_rad) ** 2 / self._variances[place]
        gain = theirs_rad**2 * self._rest
        return [clock for clock, worse in zip(self._neighbours, loss - gain, strict=True) if worse < TIE]
