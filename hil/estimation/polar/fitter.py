"""The polar method's weights and steps, its rank condition, and its check on the control-mode rows."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hil.errors import InputError, quoted
from hil.estimation.compiled import Complexes, Flags, Floats
from hil.estimation.fit import Fit, Fitter, Readings, Stage
from hil.estimation.polar import phasors
from hil.estimation.polar.orders import Order
from hil.estimation.solver import Solver

if TYPE_CHECKING:
    from hil.estimation.polar.method import Polar

_CONTRADICTED = 4.0**2  # what J must fall by without an order


@dataclass(slots=True)
class PolarReadings(Readings):
    frame: phasors.Frame
    start_scale: Floats  # for the linear solve


@dataclass(slots=True)
class PolarFit(Fit):
    frame: phasors.Frame


class PolarFitter(Fitter):
    method: "Polar"

    def __init__(self, method: "Polar") -> None:
        super().__init__(method)
        # Even rows that are linear in the rectangular states need iterating in the polar ones.
        self._coupled = self._coupled or Solver(self.rows, self._linear.tree)
        self._first_weighted = int(self.rows.first_row[self.rows.measurements])
        self._require_observable_biases()

    def read(self, values: Complexes, sigma: Floats) -> PolarReadings:
        method, plain = self.method, super().read(values, sigma)
        arms, start_scale = np.zeros(len(plain.z)), np.empty(len(plain.z))
        phasors.weigh(
            method.equations.phasors, plain.z, method.angle_sigma_rad, method.is_current, self._first_weighted,
            plain.scale, start_scale, arms,
        )  # fmt: skip
        plain.present[method.orders.rows] = method.orders.holding
        return PolarReadings(
            plain.z, plain.scale, plain.present, plain.damping, phasors.Frame(plain.z, arms), start_scale
        )

    def fit(self, readings: Readings, without: list[int], *, wary: bool) -> Fit:
        """An order that the measurements contradict gives way to them."""
        assert isinstance(readings, PolarReadings)
        self.method.frame = readings.frame
        fit = super().fit(readings, without, wary=wary)
        while (row := self._contradicted_order(fit)) is not None:
            readings = replace(readings, present=readings.present.copy())
            readings.present[row] = False
            fit = super().fit(readings, without, wary=wary)
        if fit.stage is Stage.LINEAR:
            self.method.coordinates.make_polar(fit.x)
        for pin, state in enumerate(self.method.equations.biases, self.rows.measured):
            if fit.used[pin] or fit.view.hidden_states[state]:
                fit.x[state] = math.nan
        return fit

    def failure(self, fit: Fit) -> str | None:
        if not fit.view.complete and not fit.used[: self._first_weighted].any():
            return "every measurement is missing"
        return super().failure(fit)

    def levers(self, readings: Readings, fit: Fit) -> Floats:
        assert isinstance(fit, PolarFit)
        levers = fit.fitted.copy()
        if fit.stage is not Stage.LINEAR:
            phasors.levers(self.method.equations.phasors, fit.frame.z, fit.frame.arms, levers)
        return levers

    def jacobian(self, fit: Fit) -> Floats:
        assert isinstance(fit, PolarFit)
        values = self.rows.values.copy()
        self.method.linearise_for(fit.frame, fit.x, fit.used, values, np.zeros(self.rows.count))
        return values

    def warnings(self, fit: Fit) -> tuple[str, ...]:
        orders, found = self.method.orders, []
        for row, (order, holding) in enumerate(zip(orders.all, orders.holding, strict=True), orders.rows.start):
            mode = "ICCM" if order.iccm else "RCCM"
            if fit.used[row]:
                others = fit.used.copy()
                others[row] = False
                if self.observability.view(others).rank < fit.view.rank:
                    found.append(f"{order.what} is taken from its order in {mode}, and no measurement checks it")
            elif holding:
                found.append(_left_out(order))
        return tuple(found)

    def contradicted(self, fit: Fit) -> dict[str, str]:
        orders = self.method.orders
        rows = zip(orders.all, orders.holding, fit.used[orders.rows], strict=True)
        found: dict[str, list[str]] = {}
        for order in (order for order, holding, used in rows if holding and not used):
            for status in orders.statuses[order.link]:
                found.setdefault(status, []).append(_left_out(order))
        return {status: "; ".join(texts) for status, texts in found.items()}

    def _require_observable_biases(self) -> None:
        """The rank condition (16), with every measurement and no order."""
        used = np.arange(self.rows.count) < self.method.orders.rows.start
        hidden = self.observability.view(used.ravel()).hidden_states
        if lost := [name for name, state in self.method.biases.items() if hidden[state]]:
            raise InputError(
                f"biases: nothing tells a bias of {quoted(lost)} from a true angle, so the rank condition fails; "
                "name fewer biases, or add a phasor that checks them"
            )

    def _contradicted_order(self, fit: Fit) -> int | None:
        span = self.method.orders.rows
        rows = [row for row in range(span.start, span.stop) if fit.used[row]]
        if not rows or (fit.stage is Stage.SOLVED and fit.objective <= _CONTRADICTED):
            return None
        variances = np.maximum(fit.solver.residual_variances()[rows, 0], 1e-13)
        gains = (fit.fitted[rows] * fit.scale[rows]) ** 2 / variances
        return None if fit.stage is Stage.SOLVED and gains.max() <= _CONTRADICTED else rows[int(gains.argmax())]

    def _prepare(self, solver: Solver, readings: Readings, present: Flags, wanted: Flags, x: Floats) -> Fit:
        assert isinstance(readings, PolarReadings)
        if solver is self._linear:
            readings = Readings(readings.z, readings.start_scale, present, readings.damping)
        else:
            phasors.free_biases(self.method.equations.biased_phasors, readings.frame.arms, present, wanted)
        plain = super()._prepare(solver, readings, present, wanted, x)
        return PolarFit(**{field: getattr(plain, field) for field in Fit.__slots__}, frame=self.method.frame)

    def _step(self, fit: Fit, readings: Readings, applying: Flags) -> float:
        before = fit.x.copy()
        moved = super()._step(fit, readings, applying)
        self.method.coordinates.finish_step(before, fit.x)
        return moved


def _left_out(order: Order) -> str:
    return f"{order.what} is not at its order in {'ICCM' if order.iccm else 'RCCM'}, so that order was left out"
