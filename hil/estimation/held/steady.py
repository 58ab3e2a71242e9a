"""The short cut for a frame that is like the last: a sweep or two, and the rest on demand."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hil.estimation.bad_data import Finding
from hil.estimation.compiled import Complexes, Floats, Indices, Links, Matrix
from hil.estimation.estimate import Estimate
from hil.estimation.fit import Fit, Fitter
from hil.estimation.held import downdate, kernels
from hil.estimation.held.pattern import MOST_LEFT_OUT
from hil.estimation.held.solver import HeldSolver
from hil.estimation.residuals import Limits

if TYPE_CHECKING:
    from hil.estimation.clocks.offsets import ClockReport

Report = Callable[[Fitter, Finding], "ClockReport"]
Held = tuple[Links, Complexes, Floats, Matrix]
Blame = Callable[[int, Complexes, Floats], bool]
"""Whether nothing but a gross error could make that reading stand out in that frame."""

_CLEAR_LEAD = 32.0  # a gain that is twice any other's is then beyond a tie, whatever their kinds
_STILL_BAD = 0.7  # of the squared residual that it was rejected with; below that, others may come to rival it


class Steady:
    """Made after a frame that went the long way, for those that follow."""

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
        self._step, self._error = np.empty(len(solver.held.room[1]), np.complex128), 0.0
        self._pattern, self._factor, self._limits = solver.pattern, solver.held, limits
        self._costs, self._leaving = np.array([limits.cost(1), limits.cost(2)]), np.empty(MOST_LEFT_OUT, np.int32)
        self._most_objective = limits.most_objective(fit.view.degrees_of_freedom)
        self._least_gain = max(2 * limits.cost(2), _CLEAR_LEAD)
        self._removals = len(finding.rejected)
        self._can_lose = fit.view.complete and not finding.rejected
        self._lesser: Steady | None = None
        buses = len(like.grid.buses)
        is_plain = fit.view.complete and self.states[buses - 1, 1] == 2 * buses - 1
        self.voltages = slice(rows.measurements, rows.measurements + buses) if is_plain else None

    def estimate(self, values: Complexes, sigma: Floats, most_removals: int, blame: Blame | None) -> Estimate | None:
        """None for a frame that needs the long way. Without `blame`, so does any new bad data."""
        if most_removals < self._removals:
            return None
        if self._lesser is not None:
            if estimate := self._lesser.estimate(values, sigma, most_removals, None):
                return estimate
            self._lesser = None
        nodes = np.empty(len(self._held[2]), np.complex128)
        objective = kernels.repeat(*self._held, values, sigma, nodes, self._step, self._error)
        if objective <= self._most_objective and objective < math.inf:
            return Repeat(self, values, sigma, nodes, objective)
        if not self._can_lose:
            return None
        if objective == math.inf:
            count = downdate.find_missing(self._held[-1], values, sigma, self._leaving)
            return self._without(self._leaving[:count], values, sigma, is_bad=False) if count > 0 else None
        if blame is None or not most_removals:
            return None
        culprit = downdate.find_culprit(self._held[-1], values, nodes, self._costs, self._least_gain)
        if culprit < 0 or not blame(culprit, values, sigma):
            return None
        self._leaving[0] = culprit
        return self._without(self._leaving[:1], values, sigma, is_bad=True)

    def _without(self, leaving: Indices, values: Complexes, sigma: Floats, *, is_bad: bool) -> Estimate | None:
        pattern, (terms, spread), held = self._pattern, self._factor.room, self._held[-1].copy()
        links, error = downdate.leave_out(
            pattern.room, terms, spread, pattern.by_node, pattern.first_link, held, leaving, self._costs, self._step
        )
        if not links:
            return None
        factor = pattern.room[:links], terms[:links], spread[: len(self._held[2]) + len(leaving)], held
        self._lesser = lesser = _Lesser(self, factor, error, leaving, is_bad)
        estimate = lesser.estimate(values, sigma, 1, None)
        if is_bad and isinstance(estimate, Repeat):
            bad = leaving.item()
            held[bad, 1] = _STILL_BAD * estimate.weighted_square(bad, bool(held.item(bad, 2)))
        return estimate


class _Lesser(Steady):
    """The same factor without a few measurements that are missing, or without one that is bad."""

    def __init__(self, whole: Steady, held: Held, error: float, leaving: Indices, is_bad: bool) -> None:
        self.__dict__ = whole.__dict__.copy()
        self._held, self._error, self._can_lose = held, error, False
        self._whole: Finding = self.__dict__.pop("finding")
        self._left = left = leaving.tolist()
        freedom = self.facts["degrees_of_freedom"] - len(left) - int(sum([held[-1].item(each, 2) for each in left]))
        self.facts = self.facts | {"degrees_of_freedom": freedom}
        self._most_objective = self._limits.most_objective(freedom)
        if is_bad:
            bad, self._removals = left[0], 1
            held[-1][bad, 0], held[-1][bad, 1] = -1.0, 0.0
            self.facts |= {"rejected_rows": (bad,), "rejected_groups": ((bad,),), "rivals": {bad: ()}}

    @cached_property
    def finding(self) -> Finding:  # type: ignore[override]
        fit, used = self._whole.fit, self._whole.fit.used.copy()
        for each in self._left:
            used[self.fitter.rows.of(each)] = False
        view = replace(fit.view, degrees_of_freedom=self.facts["degrees_of_freedom"])
        rejected = self._left[: self._removals]
        return Finding(replace(fit, used=used, view=view), rejected, rivals=dict.fromkeys(rejected, ()))


class Repeat(Estimate):
    def __init__(self, steady: Steady, values: Complexes, sigma: Floats, nodes: Complexes, objective: float) -> None:
        self.__dict__ = steady.facts.copy()
        self._frame, self.objective = (steady, values, sigma, nodes), objective

    def weighted_square(self, measurement: int, is_phasor: bool) -> float:
        _, values, sigma, nodes = self._frame
        residual = values.item(measurement) - nodes.item(measurement)
        return (abs(residual if is_phasor else residual.real) / sigma.item(measurement)) ** 2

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
        kernels.scatter(
            steady.states, steady.fitter.rows.first_row, nodes[: len(values) + len(steady.states)], x, fitted
        )
        fit = replace(like, x=x, fitted=fitted, objective=self.objective, scale=readings.scale * like.used)
        fit.iterations = self.iterations
        return replace(steady.finding, fit=fit, readings=readings)
