"""The paper's steps 4 to 8: convert the powers to currents at the latest angles, solve, and repeat."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hil.estimation.compiled import Complexes, Floats
from hil.estimation.fit import Fit, Fitter, Readings, Stage
from hil.estimation.iterative.conversion import average_magnitudes, convert, hold_magnitudes, hold_sigmas, pair_sigmas
from hil.estimation.iterative.plan import Plan, make_plan
from hil.estimation.observability import Observability

if TYPE_CHECKING:
    from hil.estimation.iterative.model import Iterative
    from hil.estimation.method import Method

_MOST_ITERATIONS = 200  # the paper needs 90 on 300 buses without a PMU
_MOST_WARM_ITERATIONS = 50
_ASTRAY = 1e3  # a move, in pu
_LIVE = 0.3  # pu; a lower voltage has no angle to start from
_FEATHER = 1e-4  # a magnitude's coefficient: it moves no estimate, but makes the solver tell that voltage's variance


class CurrentFitter(Fitter):
    method: "Iterative"

    def __init__(self, method: "Iterative") -> None:
        super().__init__(method)
        rows, grid = method.rows, method.measured.grid
        self._reactive = np.array(list(method.partner.values()), np.int32).ravel()
        self._island_count = len(grid.islands)
        self._first_reference = rows.count - 2 * self._island_count
        self._latest = np.zeros(len(grid.buses), np.complex128)  # of the last sound fit; zero where unknown
        self._sigma = np.zeros(rows.measurements)
        self._rows_read = method.linear  # in the frame in hand
        self._take_rows()

    def switch(self, method: "Method", observability: Observability) -> None:
        super().switch(method, observability)
        self._take_rows()

    def _take_rows(self) -> None:
        self._coefficients = self.method.coefficients.copy()
        self._coefficients[self.rows.first_entry[self.method.magnitudes.rows]] = _FEATHER
        self._islands = self.method.references.island_of.clip(0)
        self._plan = lru_cache(128)(self._new_plan)

    def read(self, values: Complexes, sigma: Floats) -> Readings:
        pairs, magnitudes = self.method.pairs, self.method.magnitudes
        values, sigma = values.copy(), sigma.copy()
        pair_sigmas(
            pairs.positions, self._reactive, pairs.buses, magnitudes.positions, magnitudes.buses,
            np.zeros(len(self._islands)), values, sigma,
        )  # fmt: skip
        hold_sigmas(sigma, self._sigma)
        readings = super().read(values, sigma)
        self._rows_read = readings.present
        return readings

    def fit(self, readings: Readings, without: list[int], *, wary: bool) -> Fit:
        plan, spent = self._plan(self._present(readings, without).tobytes()), 0
        scale = (readings.scale * plan.used).ravel()
        self._linear.factorise(self._coefficients, scale, plan.view.hidden_states, readings.damping)
        magnitudes, weights = np.zeros(len(self._islands)), np.zeros(len(self._islands))
        average_magnitudes(
            self.method.magnitudes.rows, self.method.magnitudes.buses, readings.z, scale, magnitudes, weights
        )

        def run(start: Complexes, most: int) -> Fit:
            x, fitted = start.view(np.float64).copy(), np.zeros(len(scale))
            fit = Fit(Stage.FIRST_STEP, x, fitted, math.inf, 0, plan.used, scale, plan.view, self._linear)
            self._iterate_currents(fit, plan, readings.z, magnitudes, weights, most)
            self._test_magnitudes(fit, plan, readings.z)
            return fit

        cold = self._cold_start(plan, readings.z, magnitudes)
        if self._latest.any():
            fit = run(self._warm_start(plan, cold), _MOST_WARM_ITERATIONS)
            spent = fit.iterations
        if not spent or fit.stage is not Stage.SOLVED:
            fit = run(cold, _MOST_ITERATIONS)
            spent += fit.iterations
        if fit.stage is not Stage.SOLVED:
            # The residuals of an iteration that went astray say nothing. Those of its first step do.
            first = run(cold, 1)
            fit = fit if fit.objective < first.objective else first
        elif self.method.options.warm_start and fit.objective < 100 + 3 * plan.view.degrees_of_freedom:
            seen = np.where(plan.view.hidden_states[::2], 0, fit.x.view(np.complex128))
            if seen.any():
                self._latest[:] = seen
        fit.iterations = spent
        return fit

    def warm_up(self, sigma: Floats) -> None:
        super().warm_up(sigma)
        self._latest[:] = self._sigma[:] = 0

    def failure(self, fit: Fit) -> str | None:
        if not fit.used[: self.rows.measured].any():
            if not self._rows_read[: self.rows.measured].any():
                return super().failure(fit)
            return (
                "the measurements present determine no state: an island needs a voltage phasor, or a magnitude "
                "that powers join to its slack bus"
            )
        if fit.stage is not Stage.SOLVED:
            return 'the equivalent currents did not settle; add a PMU far from the others, or use "unified"'
        return None

    def jacobian(self, fit: Fit) -> Floats:
        """A reference holds its angle exactly, but its level only as well as its island's magnitudes give it."""
        values, magnitudes = super().jacobian(fit), self.method.magnitudes
        weights = np.bincount(self._islands[magnitudes.buses], fit.scale[magnitudes.rows] ** 2, self._island_count)
        for island, direction in enumerate(self.method.references.directions):
            row = self._first_reference + 2 * island
            if fit.used[row]:
                along, first = direction * math.sqrt(weights[island]) / fit.scale[row], self.rows.first_entry[row]
                values[first : first + 4] = along.real, along.imag, -direction.imag, direction.real
        return values

    def _new_plan(self, pattern: bytes) -> Plan:
        return make_plan(self.method, self.observability, np.frombuffer(pattern, np.bool_))

    def _cold_start(self, plan: Plan, z: Floats, magnitudes: Floats) -> Complexes:
        """The paper's (19)."""
        z = z.copy()
        z[self._first_reference :] = self.method.references.directions.view(np.float64)
        angles_rad = np.arctan2(z.take(plan.anchors + 1, mode="clip"), z[plan.anchors])
        return np.asarray(np.where(magnitudes > 0, magnitudes, 1.0) * np.exp(1j * angles_rad))

    def _warm_start(self, plan: Plan, cold: Complexes) -> Complexes:
        """The last sound estimate, with each island turned as far as its PMUs have since."""
        buses, latest = plan.sources, self._latest
        turns = np.zeros(self._island_count, np.complex128)
        np.add.at(turns, self._islands[buses], cold[buses] * latest[buses].conj())
        known = (np.abs(latest) > _LIVE) & (turns != 0)[self._islands]
        return np.asarray(np.where(known, latest * np.exp(1j * np.angle(turns))[self._islands], cold))

    def _iterate_currents(
        self, fit: Fit, plan: Plan, z: Floats, magnitudes: Floats, weights: Floats, most: int
    ) -> None:
        """A reference's magnitude is levelled, so that no one reading is critical, once that is the larger error."""
        method, offset, voltages = self.method, np.zeros(len(z)), fit.x.view(np.complex128)
        references = offset[self._first_reference :].view(np.complex128)
        references -= np.abs(voltages[method.references.buses]) * method.references.directions
        levelling, off_level = False, 0.0
        while fit.iterations < most:
            convert(method.pairs.rows, method.pairs.buses, z, magnitudes, voltages, offset)
            hold_magnitudes(method.magnitudes.rows, method.magnitudes.buses, z, _FEATHER, voltages, offset)
            fit.objective, moved = fit.solver.solve(z, offset, fit.x, fit.fitted)
            fit.iterations += 1
            if not (moved < _ASTRAY and math.isfinite(fit.objective)):
                return
            if len(plan.held):
                errors = self._level_errors(voltages, magnitudes, weights)
                off_level = float(np.abs(errors[plan.held]).max())
                if levelling := levelling or off_level > moved:
                    references -= errors * method.references.directions
            if max(moved, off_level) < method.options.tolerance or not len(method.pairs.rows) + len(plan.held):
                fit.stage = Stage.SOLVED
                return

    def _level_errors(self, voltages: Complexes, magnitudes: Floats, weights: Floats) -> Floats:
        """For each island, the weighted mean of its measured magnitudes less the estimated ones."""
        errors = np.bincount(self._islands, weights * (magnitudes - np.abs(voltages)))
        return np.asarray(errors / (np.bincount(self._islands, weights) + 1e-300))

    def _test_magnitudes(self, fit: Fit, plan: Plan, z: Floats) -> None:
        """The estimate is not drawn to a magnitude, so their difference has the variances of both."""
        rows, buses = self.method.magnitudes.rows, self.method.magnitudes.buses
        if len(rows):
            ratios = (1 - fit.solver.residual_variances()[rows, 0]).clip(0) / _FEATHER**2
            fit.scale = fit.scale.copy()
            fit.scale[rows] = scale = fit.scale[rows] / np.sqrt(1 + ratios)
            fit.fitted[rows] = sizes = np.abs(fit.x.view(np.complex128)[buses])
            residuals = (z[rows] - sizes) * scale
            fit.objective += float(residuals @ residuals)
        for own in plan.lone:  # what they all share is the PMU's error: it stays in J, but is laid to none of them
            fit.fitted[own] += np.median(z[own] - fit.fitted[own])
