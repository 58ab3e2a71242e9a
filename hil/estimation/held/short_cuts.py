"""Which short cut may follow a frame, and the one for grids with converters."""

import math
from functools import cached_property

import numpy as np

from hil.estimation.bad_data import Finding
from hil.estimation.compiled import Complexes, Floats
from hil.estimation.estimate import Estimate
from hil.estimation.fit import Fitter
from hil.estimation.held import kernels
from hil.estimation.held.converters import Converters, can_project
from hil.estimation.held.fitter import HeldFitter
from hil.estimation.held.solver import HeldSolver
from hil.estimation.held.steady import Blame, Repeat, Report, Steady
from hil.estimation.residuals import Limits

_MOST_ROUNDS = 16
_SETTLED = 1e-10  # what may be left to gain of J


def steady_after(
    like: Estimate, fitter: Fitter, finding: Finding, limits: Limits, report: Report | None
) -> Steady | None:
    """`like` is consistent, and leaves no doubt of what was bad. None unless its factor is the one now held."""
    fit, is_hybrid = finding.fit, isinstance(fitter, HeldFitter) and not fitter.method.linear.all()
    solver = fitter.solver if is_hybrid and isinstance(fitter, HeldFitter) else fit.solver
    if not (isinstance(solver, HeldSolver) and (held := solver.held) and held.values is fitter.rows.values):
        return None
    if not kernels.are_equal(held.scale, fit.scale * fitter.method.linear if is_hybrid else fit.scale):
        return None
    if not is_hybrid:
        return Steady(like, fitter, finding, limits, report, solver)
    if fit.used[fitter.rows.measured :].all() and can_project(fitter.method, held.damped):
        return _Hybrid(like, fitter, finding, limits, report, solver)
    return None


class _Hybrid(Steady):
    """One sweep gives the linear fit, and a second spreads the force with which the converters' constraints move it.

    Constraints only widen a residual's covariance, so a residual that its linear variance clears is clean.
    """

    def __init__(
        self, like: Estimate, fitter: Fitter, finding: Finding, limits: Limits, report: Report | None,
        solver: HeldSolver,
    ) -> None:  # fmt: skip
        super().__init__(like, fitter, finding, limits, report, solver)
        held, self._limit = self._held[-1], limits.cost(1)
        self._step = self._step[: len(self._held[2])]
        self._variances = held[:, 1] / np.where(held[:, 2], limits.cost(2), limits.cost(1))
        self._doubtful = np.empty(len(held), np.int32)

    @cached_property
    def _converters(self) -> Converters:
        """It costs a sweep for each node touched, so it waits for a frame that is like the last."""
        method = self.fitter.method
        view = self.fitter.observability.view(self.finding.fit.used & method.linear)
        return Converters(method, view, self._pattern, self._factor)

    def estimate(self, values: Complexes, sigma: Floats, most_removals: int, blame: Blame | None) -> Estimate | None:
        if most_removals < self._removals:
            return None
        nodes = np.empty(len(self._step), np.complex128)
        drift = kernels.begin(*self._held, values, sigma, nodes)
        if math.isnan(drift) or not (iterations := self._constrain(values, sigma, nodes, drift)):
            return None
        held, margin = self._held[-1], 1.0 + kernels.DRIFT_MARGIN * drift
        objective, count = kernels.judge(held, values, sigma, nodes, margin, self._doubtful)
        if not objective <= self._most_objective:
            return None
        doubtful = self._doubtful[:count]
        if not self._converters.clear(held, self._variances, self._limit / margin, doubtful, values, nodes):
            return None
        self._converters.define(nodes)
        estimate = Repeat(self, values, sigma, nodes, objective)
        estimate.iterations = iterations
        return estimate

    def _constrain(self, values: Complexes, sigma: Floats, nodes: Complexes, drift: float) -> int:
        """Returns the Gauss-Newton iterations, or 0 for the long way. Sigmas that have drifted need more rounds."""
        converters, iterations, before = self._converters, 0, math.inf
        if not converters.start(nodes):
            return 0
        for _ in range(_MOST_ROUNDS):
            if not (steps := converters.settle(nodes, self._step)):
                return 0
            iterations, size = iterations or steps, kernels.refine(*self._held, values, sigma, nodes, self._step)
            # What the drift added to this step, out of the one before, is still to be constrained.
            if not drift or max(size, before) * drift * drift < _SETTLED:
                return iterations
            before = size
        return 0
