"""The polar method's states and rows."""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from hil.estimation.catalogue import PolarOptions
from hil.estimation.compiled import Complexes, Flags, Floats
from hil.estimation.constrained import Constrained
from hil.estimation.fit import Fit
from hil.estimation.fronts import Tree, analyse
from hil.estimation.layout import Switch
from hil.estimation.method import Method
from hil.estimation.observability import View
from hil.estimation.polar import phasors
from hil.estimation.polar.coordinates import Coordinates
from hil.estimation.polar.equations import Equations
from hil.estimation.polar.fitter import PolarFitter
from hil.estimation.polar.orders import Orders
from hil.estimation.solver import Solver
from hil.grid.arrays import Sparse
from hil.grid.state import QuantityMap, State


class Polar(Method):
    """`rows` and `flat` are rectangular, for the linear solve and the rank tests. `start` makes x polar."""

    frame: phasors.Frame  # the one being fitted

    def __init__(self, measured: QuantityMap, options: PolarOptions) -> None:
        self._base = base = Constrained(measured, options)
        layout = base.layout
        self._is_phasor = np.array([quantity.is_phasor for quantity in measured.quantities], np.bool_)
        placed = zip(measured.quantities, measured.locations, base.rows.first_row.tolist(), strict=False)
        self._angles = [(row, layout.cos + at.index) for quantity, at, row in placed if quantity.unit == "rad"]
        self.equations = equations = Equations(base.rows, measured.quantities, options.biases)
        self.orders = Orders(measured, layout, options.control_mode, equations.first_order)
        self.angle_sigma_rad = options.angle_sigma_rad or 0.0
        self.biases = {str(measured.quantities[k]): x for k, x in zip(equations.biased, equations.biases, strict=True)}
        self.rows = rows = equations.rows([order.state for order in self.orders.all])
        self.sites, self.flat = base.sites, np.r_[base.flat, np.zeros(rows.states - base.rows.states)].ravel()
        pairs = [*range(0, layout.vdc, 2), *layout.drawn.values(), *equations.currents.values()]
        self.coordinates = Coordinates(rows, np.array(pairs, np.int32))

        self.linear = np.r_[base.linear, np.ones(rows.count - base.rows.count, np.bool_)].ravel()
        self.linear[self.orders.rows] = False
        self.is_current = self._current_rows(measured)
        self._more_rows = np.ones(rows.count - base.rows.count, np.bool_)
        self._from, self._to = (
            np.flatnonzero(np.repeat(~base.linear, np.diff(each.first_entry[: base.rows.count + 1])))
            for each in (base.rows, rows)
        )
        self._constants = np.zeros(rows.count)
        self._constants[self.orders.rows] = [-order.reference for order in self.orders.all]
        self.frame = phasors.Frame(np.zeros(rows.count), np.zeros(rows.count))
        self._place_biases()

    def fitter(self) -> PolarFitter:
        return PolarFitter(self)

    def switched(self, switch: Switch) -> Self:
        method, (_, equations) = copy(self), self._base.layout.switched(switch)
        method._base = self._base.switched(switch)
        method.rows = self.rows.rewritten({self.equations.branch_of.get(k, k): each for k, each in equations.items()})
        method.rows.values[self._to] = method._base.rows.values[self._from]
        method._place_biases()
        return method

    def hear_statuses(self, values: Complexes) -> None:
        self.orders.hear(values)

    def start(self, x: Floats, view: View) -> Flags:
        applying = np.concatenate((self._base.start(x, view), self._more_rows))
        for row, cos in self._angles:
            if angle_rad := self.frame.z[row]:
                x[cos] = math.cos(angle_rad)
        phasors.start_biases(self.equations.biased_phasors, self.frame.z, self.frame.arms, x)
        self.coordinates.make_polar(x)
        return applying

    def linearise(self, x: Floats, applying: Flags, values: Floats, offset: Floats) -> None:
        self.linearise_for(self.frame, x, applying, values, offset)

    def linearise_for(self, frame: phasors.Frame, x: Floats, applying: Flags, values: Floats, offset: Floats) -> None:
        self._linearise_rectangular(frame, self.coordinates.rectangular(x), applying, values, offset)
        self.coordinates.turn(x, values, offset)

    def state(self, x: Floats, hidden: Flags | None) -> State:
        size = len(self._base.flat)
        return self._base.state(self.coordinates.rectangular(x)[:size], None if hidden is None else hidden[:size])

    def state_jacobian(self, x: Floats) -> Sparse:
        size = len(self._base.flat)
        by_rectangular = self._base.state_jacobian(self.coordinates.rectangular(x)[:size])
        return sparse.csr_array(by_rectangular @ self.coordinates.jacobian(x)[:size])

    def names(self, states: Flags) -> tuple[str, ...]:
        return self._base.names(states[: len(self._base.flat)])

    def biases_rad(self, x: Floats) -> dict[str, float]:
        return {name: math.remainder(x[state], math.tau) for name, state in self.biases.items()}

    def is_right_root(self, x: Floats, start: View, end: View, applying: Flags) -> bool:
        return self._base.is_right_root(self.coordinates.rectangular(x), start, end, applying)

    def implausibility(self, x: Floats) -> float:
        return self._base.implausibility(self.coordinates.rectangular(x))

    def fitted(self, fit: Fit) -> Complexes:
        fitted, point, table = super().fitted(fit), self.coordinates.rectangular(fit.x), self.equations.phasors
        state, bias = table[:, phasors.STATE], table[:, phasors.BIAS]
        turned = (point[state] + 1j * point[state + 1]) * np.exp(1j * np.nan_to_num(point[bias]) * (bias >= 0))
        fitted[self._is_phasor] = np.where(np.isnan(fitted[self._is_phasor]), np.nan, turned)
        return fitted

    def _linearise_rectangular(
        self, frame: phasors.Frame, point: Floats, applying: Flags, values: Floats, offset: Floats
    ) -> None:
        values[:], offset[:], base_values = self.rows.values, self._constants, self._base.rows.values.copy()
        self._base.linearise(point, applying, base_values, offset)
        values[self._to] = base_values[self._from]
        phasors.linearise(self.equations.phasors, self.rows.first_entry, frame.z, frame.arms, point, values, offset)

    def _current_rows(self, measured: QuantityMap) -> Flags:
        """Of the rows that have a weight, those whose residual is a current."""
        rows, layout = self.rows, self._base.layout
        on_dc_voltage = np.logical_or.reduceat(
            (layout.vdc <= rows.columns) & (rows.columns < layout.cos), rows.first_entry[:-1]
        )
        is_current = self.linear | ~on_dc_voltage
        is_current[self.orders.rows] = [order.state >= layout.idc for order in self.orders.all]
        for k, quantity in enumerate(measured.quantities):
            is_current[rows.of(k)] = quantity.unit == "A"
        return is_current[: rows.measured].ravel()

    def _place_biases(self) -> None:
        """Give the biases their slopes in `rows`."""
        if self.biases:
            values, count = self.rows.values.copy(), self.rows.count
            nothing, everything = phasors.Frame(np.zeros(count), np.zeros(count)), np.ones(count, np.bool_)
            self._linearise_rectangular(nothing, self._ordinary_point(), everything, values, np.zeros(count))
            self.rows = replace(self.rows, values=values)

    @cached_property
    def _tree(self) -> Tree:
        return analyse(self.rows)

    def _ordinary_point(self) -> Floats:
        """A random state that keeps the linear equations: only at such a one does turning an island change no row."""
        rows, nothing = self.rows, np.zeros(self.rows.count)
        point = (self.flat + np.random.default_rng(0).uniform(0.01, 0.3, rows.states)).ravel()
        stiff = 1e10 * self.linear / rows.norms()
        stiff[: rows.first_row[rows.measurements]] = 0
        solver = Solver(rows, self._tree)
        solver.factorise(rows.values, stiff, np.ones(rows.states, np.bool_), 1.0)
        solver.solve(nothing, nothing, point, nothing.copy())
        point[self._base.layout.cos : self._base.layout.idc] = 0.9
        return point
