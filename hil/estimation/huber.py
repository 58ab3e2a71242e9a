"""Huber's estimate, by reweighted least squares, for any method.

A residual is held against its own standard deviation, not its measurement's (Schweppe's form). Otherwise a
precise current would draw the estimate to itself, and never look large.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hil.estimation.compiled import Floats, Indices, Matrix, kernel
from hil.estimation.fit import Fit, Fitter, Readings, Stage

_MOST_ROUNDS = 12
_SETTLED = 0.05  # the largest change of a row's 1/σ, as a share
_UNCHECKED = 1e-9  # a residual variance, in units of σ², below which nothing else bears on a measurement


class Huber:
    """A residual beyond `corner` deviations pulls no harder than one at it."""

    def __init__(self, fitter: Fitter, corner: float) -> None:
        self._fitter, self._corner = fitter, corner
        self._first_row = fitter.rows.first_row[: fitter.rows.measurements + 1]

    def refit(self, readings: Readings, without: list[int]) -> Fit | None:
        """None if there is no solution. It keeps the J of least squares, which has the chi-square distribution."""
        plain = fit = self._fitter.fit(readings, without, wary=False)
        if plain.stage is not Stage.SOLVED:
            return None
        variances, shares = plain.solver.residual_variances().copy(), np.ones(len(readings.z))
        for _ in range(_MOST_ROUNDS):
            change = _reweigh(self._first_row, readings.z, fit.fitted, plain.scale, variances, self._corner, shares)
            if change < _SETTLED:
                break
            trial = self._fitter.fit(replace(readings, scale=readings.scale * shares), without, wary=False)
            if trial.stage is not Stage.SOLVED:
                break
            fit = trial
        fit.objective = plain.objective
        return fit

    @staticmethod
    def sparing_time(may_remove: Callable[[int], bool] | None) -> Callable[[int], bool] | None:
        """Removal must leave time for the reweighting that follows it."""
        return may_remove and (lambda fits: may_remove(fits + _MOST_ROUNDS))


@kernel
def _reweigh(
    first_row: Indices, z: Floats, fitted: Floats, scale: Floats, variances: Matrix, corner: float, shares: Floats
) -> float:
    """Set the share of its 1/σ that each row keeps, one for both rows of a phasor. Returns the largest change."""
    change = 0.0
    for i in range(len(first_row) - 1):
        first, end = first_row[i], first_row[i + 1]
        square = variance = 0.0
        for row in range(first, end):
            square += ((z[row] - fitted[row]) * scale[row]) ** 2
            variance += variances[row, 0]
        if scale[first] > 0.0 and variance > _UNCHECKED:
            share = math.sqrt(corner / max(math.sqrt(square / variance), corner))
            change = max(change, abs(share / shares[first] - 1))
            shares[first:end] = share
    return change
