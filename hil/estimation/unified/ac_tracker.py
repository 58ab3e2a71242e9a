"""Track a grid with no DC part by the gradient alone, for as long as the frozen factor serves.

Its constraints are linear and need no multipliers, so a step is G₀⁻¹g, with g the true gradient and G₀ the frozen
gain. The fall of J that the step promises, gᵀG₀⁻¹g, is the square of the distance left to the optimum, measured in
the estimate's own σ: nothing that can be worked out from the state is further from its optimum than that.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from hil.estimation.compiled import Floats, kernel
from hil.estimation.fit import Fit, Readings
from hil.estimation.residuals import Limits
from hil.estimation.unified.gain import Gain
from hil.estimation.unified.tracker import DOUBT, Track, Tracker

if TYPE_CHECKING:
    from hil.estimation.unified.method import Unified

_NEAR_ENOUGH = 0.02**2  # in σ²
_SHARE_OF_J, _ROUNDING = 1e-6, 1e-8  # so that readings better than their σ get a better answer too
_MOST_STEPS = 6
_SLOW = 0.25**2  # of the fall before


class AcTracker(Tracker):
    def __init__(self, method: "Unified") -> None:
        super().__init__(method)
        self._gain, self._downhill = Gain(self._frozen.tree), np.zeros(self.rows.states)
        self._variances: Floats | None = None  # None until these and the gain are taken from the frozen factor
        self._rough: Fit | None = None  # the latest fit that was only near enough
        self._must_be_exact = False

    def rules_out_suspects(self, readings: Readings, fit: Fit, limits: Limits) -> bool:
        if fit is self._rough and self._track and self._latest and self._latest[0] is fit:
            if self._is_beyond_doubt(*self._latest, limits):
                self._doubted = False
                return True
            self._refine(self._track, readings, fit)
        return super().rules_out_suspects(readings, fit, limits)

    def _is_beyond_doubt(self, fit: Fit, z: Floats, fitted: Floats, limits: Limits) -> bool:
        if self._variances is not None and _are_within(z, fitted, fit.scale, self._variances, DOUBT * limits.cost(1)):
            return limits.passes(fit.objective, fit.view.degrees_of_freedom)
        return super()._is_beyond_doubt(fit, z, fitted, limits)

    def _least_variances(self) -> Floats:
        """By row, variances by which no residual seems smaller than it is. A phasor's parts share its least."""
        first_row, variances = self.rows.first_row[: self.rows.measurements + 1], self._frozen.residual_variances()
        first, last, widths = first_row[:-1], first_row[1:] - 1, np.diff(first_row)
        a, d, b = variances[first, 0], variances[last, 0], variances[first, 1] * (last > first)
        return np.repeat(((a + d) / 2 - np.hypot((a - d) / 2, b)) / widths, widths)

    def _refine(self, track: Track, readings: Readings, fit: Fit) -> None:
        """A nearly critical measurement's residual is so small that even what is left of the way would show in it."""
        self._must_be_exact = True
        exact = self._follow(track, readings, fit.used)
        self._must_be_exact = False
        if exact and self._latest:
            fit.x, fit.fitted, fit.objective = exact.x, exact.fitted, exact.objective
            fit.iterations += exact.iterations
            self._latest = fit, *self._latest[1:]

    def _reach(self, fit: Fit, z: Floats, track: Track, damping: float) -> bool:
        is_held = self._factorised_for is fit.view and self._can_freeze(fit.view, fit.used.tobytes())
        if is_held and not self._must_be_exact:
            if not self._frozen.suits(fit.scale):
                self._factorised_for = None
            elif self._descend(fit, z):
                self._rough = fit
                return True
            fit.x[:] = track.x
        self._variances = None
        return super()._reach(fit, z, track, damping)

    def _descend(self, fit: Fit, z: Floats) -> bool:
        if self._variances is None:
            self._gain.hold(self._frozen.factor)
            self._variances = self._least_variances()
        gradient, x, last_fall = self.method.gradient, fit.x, math.inf
        for fit.iterations in range(1, _MOST_STEPS + 1):
            fit.objective = gradient.at(x, z, fit.scale, fit.fitted, self._downhill)
            fall = self._gain.promise(self._downhill)
            if fall < min(_NEAR_ENOUGH, _SHARE_OF_J * fit.objective + _ROUNDING):
                return True
            if not fall < _SLOW * last_fall:
                break
            self._gain.take_step(self._downhill, x)
            last_fall = fall
        return False


@kernel
def _are_within(z: Floats, fitted: Floats, scale: Floats, variances: Floats, limit: float) -> bool:
    beyond = 0
    for row in range(len(variances)):
        residual = (z[row] - fitted[row]) * scale[row]
        beyond += not residual * residual <= limit * variances[row]
    return beyond == 0
