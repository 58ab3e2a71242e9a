"""Darmis, Karvelis and Korres (2022): rectangular WLS, with zero injections and converters as constraints."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hil.estimation.balance import Balance
from hil.estimation.compiled import Flags, Floats
from hil.estimation.coupling import Coupling
from hil.estimation.curved import CurvedRows, measurement_equations
from hil.estimation.damped import DampedFitter
from hil.estimation.fit import Fitter
from hil.estimation.held.fitter import DampedHeldFitter, HeldFitter
from hil.estimation.layout import Layout, Switch
from hil.estimation.method import Method
from hil.estimation.observability import View
from hil.estimation.rows import Equation, Rows, stack
from hil.grid.arrays import Sparse
from hil.grid.state import QuantityMap, State
from hil.inputs.tables import Table


class Constrained(Method):
    """Its constraints are the current laws, the LCCs', the VSCs', and last any linear ones that it is `given`."""

    def __init__(self, measured: QuantityMap, options: Table, given: Sequence[Equation] = ()) -> None:
        self.layout = layout = Layout(measured.grid)
        self.flat = layout.flat()
        measurements, laws = measurement_equations(layout, measured), layout.current_laws()
        first_coupling = sum(len(block) for _, block in (*measurements, *laws))
        self._coupling = Coupling(layout, first_coupling)
        self._balance = Balance(layout, first_coupling + len(self._coupling.equations))
        constraints = [*laws, *self._coupling.equations, *self._balance.equations, *given]
        self.rows = self._terms = rows = stack(layout.size, measurements, constraints)
        self._laws = slice(rows.measured, first_coupling)
        self.sites = [columns[0] for columns, _ in measurements]
        self.corners = self._balance.rows

        self._curved = CurvedRows(measured, rows)
        self._everything = np.ones(rows.count, np.bool_)
        self.linear = self._everything.copy()
        self.linear[first_coupling : self._balance.rows.stop] = self.linear[self._curved.rows] = False

        self._ordinary = self._ordinary_point()
        self.rows = self._ordinary_rows()

    def fitter(self) -> Fitter:
        if self.linear[: self.rows.measured].all():
            return DampedHeldFitter(self) if self._balance.rows else HeldFitter(self)
        return DampedFitter(self) if self._balance.rows else Fitter(self)

    def switched(self, switch: Switch) -> Self:
        method = copy(self)
        method.layout, equations = self.layout.switched(switch)
        method._terms = self._terms.rewritten(equations)
        method._curved = self._curved.with_terms(method._terms)
        if any(equation >= self.rows.measurements for equation in equations):
            method._ordinary = method._ordinary_point()
        method.rows = method._ordinary_rows()
        return method

    def start(self, x: Floats, view: View) -> Flags:
        applying = self._everything.copy()
        self._coupling.start(x, view, applying)
        self._balance.start(x, view.hidden_states, applying)
        return applying

    def linearise(self, x: Floats, applying: Flags, values: Floats, offset: Floats) -> None:
        first_entry = self.rows.first_entry
        self._coupling.linearise(first_entry, x, applying, values, offset)
        self._balance.linearise(first_entry, x, applying, values, offset)
        self._curved.linearise(x, applying, values, offset)

    def state(self, x: Floats, hidden: Flags | None) -> State:
        return self.layout.state(x, hidden)

    def state_jacobian(self, x: Floats) -> Sparse:
        return self.layout.state_jacobian() + self.layout.vsc_power_jacobian(x)

    def names(self, states: Flags) -> tuple[str, ...]:
        return self.layout.names(states)

    def is_right_root(self, x: Floats, start: View, end: View, applying: Flags) -> bool:
        return self._coupling.is_right_root(x, start, end, applying)

    def implausibility(self, x: Floats) -> float:
        layout = self.layout
        ac, dc = np.hypot(x[: layout.vdc : 2], x[1 : layout.vdc : 2]) - 1, x[layout.vdc : layout.cos] - 1
        return float(ac @ ac + dc @ dc) / 0.1**2

    def _ordinary_rows(self) -> Rows:
        if self.linear.all():
            return self._terms
        values = self._terms.values.copy()
        self.linearise(self._ordinary, self._everything, values, np.zeros(self._terms.count))
        return replace(self._terms, values=values)

    def _ordinary_point(self) -> Floats:
        """Where observability is judged: random, but within the current laws.

        Outside them a zero injection carries current, and seems to fix an angle that is really free.
        """
        layout, rows, laws = self.layout, self._terms, self._laws
        x: Floats = layout.flat() + np.random.default_rng(0).uniform(0.01, 0.3, layout.size)
        x[layout.cos : layout.idc] = 0.9
        if laws.stop > laws.start and not self.linear.all():
            C = sparse.csr_array((rows.values, rows.columns, rows.first_entry), (rows.count, rows.states))[laws]
            C = sparse.diags_array(1 / rows.norms()[laws]) @ C
            factor = splu((C @ C.T + 1e-14 * sparse.eye_array(C.shape[0])).tocsc())
            for _ in range(4):
                x -= C.T @ factor.solve(C @ x)
        return x
