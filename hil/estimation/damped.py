"""A second attempt, with Levenberg's damping, at a frame on which Gauss-Newton steps do not come to rest.

That happens where some state is seen only by its square, as a reactive power near zero is by a current's
magnitude or by a loss. Noise can then leave no exact solution, and J is least where the Jacobian is singular.
"""

import math

import numpy as np

from hil.estimation.compiled import Flags
from hil.estimation.fit import Fit, Fitter, Readings, Stage, is_gross

_MOST_STEPS = 60
_FIRST_DAMPING = 3.0  # as a 1/σ in pu
_AT_REST_PU, _AT_REST_J = 1e-4, 1e-2


class DampedFitter(Fitter):
    def _solve_from(self, first: Fit, readings: Readings, present: Flags) -> Fit:
        start = first.x.copy()
        fit = super()._solve_from(first, readings, present)
        if fit.stage is Stage.SOLVED or is_gross(fit):
            return fit
        applying = self.method.start(start, first.view)
        # The other solver, so that `fit` keeps its factor.
        second = self._prepare(self._linear, readings, present, applying, start)
        settled = self._settle(second, readings, applying)
        if settled and self.method.is_right_root(second.x, first.view, second.view, applying):
            second.iterations += fit.iterations
            return second
        return fit

    def _settle(self, fit: Fit, readings: Readings, applying: Flags) -> bool:
        """The damping rises while steps turn back, and falls while they go on."""
        everything, last_step = np.ones(len(fit.x), np.bool_), np.zeros(len(fit.x))
        damping, last_objective = _FIRST_DAMPING, math.inf
        for fit.iterations in range(1, _MOST_STEPS + 1):
            before = fit.x.copy()
            self.method.linearise(fit.x, applying, self._values, self._offset)
            fit.solver.factorise(self._values, fit.scale, everything, damping)
            fit.objective, _ = fit.solver.solve(readings.z, self._offset, fit.x, fit.fitted)
            step = fit.x - before
            if is_gross(fit):
                return False
            if np.abs(step).max() < _AT_REST_PU and abs(fit.objective - last_objective) < _AT_REST_J:
                return True
            damping *= 2.0 if step @ last_step < 0 else 0.9
            last_step, last_objective = step, fit.objective
        return False
