"""The short cuts for a frame that is like the last: a sweep or two, and the rest on demand."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hil.estimation.bad_data import Finding
from hil.estimation.compiled import Complexes, Floats
from hil.estimation.estimate import Estimate
from hil.estimation.fit import Fit, Fitter
from hil.estimation.held import kernels
from hil.estimation.held.converters import Converters, can_project
from hil.estimation.held.fitter import HeldFitter
from hil.estimation.held.solver import HeldSolver
from hil.estimation.residuals import Limits

if TYPE_CHECKING:
    from hil.estimation.clocks.offsets import ClockReport

Report = Callable[[Fitter, Finding], "ClockReport"]

_STILL_BAD = 0.7  # of the squared residual that it was rejected with; below that, others may come to rival it
_MOST_ROUNDS = 16
_SETTLED = 1e-10  # what may be left to gain of J


class Steady:
    @staticmethod
    def after(
        like: Estimate, fitter: Fitter, finding: Finding, limits: Limits, report: Report | None
    ) -> "Steady | None":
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

    def __init__(
        self, like: Estimate, fitter: Fitter, finding: Finding, limits: Limits, report: Report | None,
        solver: HeldSolver,
    ) -> None:  # fmt: skip
        rows, fit, readings, rough = fitter.rows, finding.fit, finding.readings, solver.rough_variances()
        assert solver.held and rough and readings  # noqa: PT018
        self.facts = {key: value for key, value in vars(like).items() if key not in ("_fit", "clock_report")}
        self.fitter, self.finding, self.report, self.states = fitter, finding, report, solver.pattern.states
        held = np.empty((rows.measurements, 3))
        kernels.hold(rows.first_row, fit.scale, rough[0], limits.cost(1), limits.cost(2), held)
        for bad in finding.rejected:
            own = rows.of(bad)
            residuals = (readings.z[own] - fit.fitted[own]) * readings.scale[own]
            held[bad, :2] = -1.0, _STILL_BAD * residuals @ residuals
        self._held = solver.pattern.links, solver.held.terms, solver.held.spread, held
        self._step = np.empty(len(solver.held.spread), np.complex128)
        self._most_objective = limits.most_objective(fit.view.degrees_of_freedom)
        self._removals = len(finding.rejected)
        buses = len(like.grid.buses)
        is_plain = fit.view.complete and self.states[buses - 1, 1] == 2 * buses - 1
        self.voltages = slice(rows.measurements, rows.measurements + buses) if is_plain else None

    def estimate(self, values: Complexes, sigma: Floats, most_removals: int) -> Estimate | None:
        """None for a frame that needs the long way."""
        if most_removals < self._removals:
            return None
        nodes = np.empty(len(values) + len(self.states), np.complex128)
        return self._repeat(values, sigma, nodes)

    def _repeat(self, values: Complexes, sigma: Floats, nodes: Complexes) -> Estimate | None:
        objective = kernels.repeat(*self._held, values, sigma, nodes, self._step)
        return _Repeat(self, values, sigma, nodes, objective) if objective <= self._most_objective else None


class _Hybrid(Steady):
    """One sweep gives the linear fit, and a second spreads the force with which the converters' constraints move it.

    Constraints only widen a residual's covariance, so a residual that its linear variance clears is clean.
    """

    def __init__(
        self, like: Estimate, fitter: Fitter, finding: Finding, limits: Limits, report: Report | None,
        solver: HeldSolver,
    ) -> None:  # fmt: skip
        super().__init__(like, fitter, finding, limits, report, solver)
        assert solver.held
        self._pattern, self._factor, self._limit = solver.pattern, solver.held, limits.cost(1)
        held = self._held[-1]
        self._variances = held[:, 1] / np.where(held[:, 2], limits.cost(2), limits.cost(1))
        self._doubtful = np.empty(len(held), np.int32)

    @cached_property
    def _converters(self) -> Converters:
        """It costs a sweep for each node touched, so it waits for a frame that is like the last."""
        method = self.fitter.method
        view = self.fitter.observability.view(self.finding.fit.used & method.linear)
        return Converters(method, view, self._pattern, self._factor)

    def _repeat(self, values: Complexes, sigma: Floats, nodes: Complexes) -> Estimate | None:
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
        estimate = _Repeat(self, values, sigma, nodes, objective)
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


class _Repeat(Estimate):
    def __init__(self, steady: Steady, values: Complexes, sigma: Floats, nodes: Complexes, objective: float) -> None:
        self.__dict__ = steady.facts.copy()
        self._frame, self.objective = (steady, values, sigma, nodes), objective

    @property
    def voltages(self) -> Complexes:
        steady, _, _, nodes = self._frame
        return self.state.voltages if steady.voltages is None else nodes[steady.voltages].copy()

    @cached_property
    def clock_report(self) -> "ClockReport | None":  # type: ignore[override]
        report = self._frame[0].report
        return report and report(self._fitter, self._finding)

    @cached_property
    def _fit(self) -> Fit:  # type: ignore[override]
        return self._finding.fit

    @cached_property
    def _finding(self) -> Finding:
        steady, values, sigma, nodes = self._frame
        readings, like = steady.fitter.read(values, sigma), steady.finding.fit
        x, fitted = np.empty(len(like.x)), np.zeros(len(like.fitted))
        kernels.scatter(steady.states, steady.fitter.rows.first_row, nodes, x, fitted)
        fit = replace(like, x=x, fitted=fitted, objective=self.objective, scale=readings.scale * like.used)
        fit.iterations = self.iterations
        return replace(steady.finding, fit=fit, readings=readings)
