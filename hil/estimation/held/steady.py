"""The short cut for a frame that is like the last: one kernel, and the rest on demand."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from hil.estimation.bad_data import Finding
from hil.estimation.compiled import Complexes, Floats
from hil.estimation.estimate import Estimate
from hil.estimation.fit import Fit, Fitter
from hil.estimation.held import kernels
from hil.estimation.held.solver import HeldSolver
from hil.estimation.residuals import Limits

if TYPE_CHECKING:
    from hil.estimation.clocks.offsets import ClockReport

Report = Callable[[Fitter, Finding], "ClockReport"]

_STILL_BAD = 0.7  # of the squared residual that it was rejected with; below that, others may come to rival it
_FRAMES_HELD_BAD = 24  # then a rejection is judged afresh


class Steady:
    @staticmethod
    def after(
        like: Estimate, fitter: Fitter, finding: Finding, limits: Limits, report: Report | None
    ) -> "Steady | None":
        """`like` is consistent, and leaves no doubt of what was bad. None unless its factor is the one now held."""
        solver = finding.fit.solver
        if isinstance(solver, HeldSolver) and solver.held and kernels.are_equal(solver.held.scale, finding.fit.scale):
            return Steady(like, fitter, finding, limits, report, solver)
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
        self._repeat = partial(kernels.repeat, solver.pattern.links, solver.held.terms, solver.held.spread, held)
        self._step = np.empty(len(solver.held.spread), np.complex128)
        self._most_objective = limits.most_objective(fit.view.degrees_of_freedom)
        self._removals = len(finding.rejected)
        self._frames_left = _FRAMES_HELD_BAD if finding.rejected else math.inf
        buses = len(like.grid.buses)
        is_plain = fit.view.complete and self.states[buses - 1, 1] == 2 * buses - 1
        self.voltages = slice(rows.measurements, rows.measurements + buses) if is_plain else None

    def estimate(self, values: Complexes, sigma: Floats, most_removals: int) -> Estimate | None:
        """None for a frame that needs the long way."""
        self._frames_left -= 1
        if self._frames_left < 0 or most_removals < self._removals:
            return None
        nodes = np.empty(len(values) + len(self.states), np.complex128)
        objective = self._repeat(values, sigma, nodes, self._step)
        return _Repeat(self, values, sigma, nodes, objective) if objective <= self._most_objective else None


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
        return replace(steady.finding, fit=fit, readings=readings)
