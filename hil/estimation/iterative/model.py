"""The rows of the iterative method.

A P's equation holds the two rows of its pair's current, and its Q's is empty. A magnitude's row is empty too: it
serves the conversion and is tested, but is no part of the gain. Last comes each island's reference voltage.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from hil.estimation.catalogue import IterativeOptions
from hil.estimation.compiled import Complexes, Flags, Floats
from hil.estimation.fit import Fit, Fitter
from hil.estimation.iterative.channels import Channels, pair_powers
from hil.estimation.iterative.fitter import CurrentFitter
from hil.estimation.iterative.plan import references_of
from hil.estimation.layout import Layout, Switch
from hil.estimation.method import Method
from hil.estimation.observability import View
from hil.estimation.rows import Equation, stack
from hil.grid.arrays import Sparse
from hil.grid.state import QuantityMap, State


class Iterative(Method):
    """`coefficients` are the paper's H. `rows.values` leave out what flows to earth, and serve observability."""

    def __init__(self, measured: QuantityMap, options: IterativeOptions) -> None:
        self.measured, self.options, self.partner = measured, options, pair_powers(measured)
        self._layout = layout = Layout(measured.grid)
        self.references = references_of(measured.grid)
        measurements, laws = layout.first_terms(measured), layout.current_laws()
        self.sites = [columns[0] for columns, _ in measurements]
        kinds = [quantity.kind for quantity in measured.quantities]
        for k, kind in enumerate(kinds):
            if kind in ("Q", "Vm"):
                measurements[k] = [self.sites[k]], np.zeros((1, 1))
        held = [([2 * bus, 2 * bus + 1], np.eye(2)) for bus in self.references.buses.tolist()]
        self.coefficients = stack(layout.size, measurements, [*laws, *held]).values
        series = [
            _unearthed(each) if kind in ("I", "P") else each for each, kind in zip(measurements, kinds, strict=True)
        ]
        self.rows = rows = stack(layout.size, series, [*map(_unearthed, laws), *held])
        self.pairs, self.magnitudes, self.phasors = (Channels.of(kind, measured, rows) for kind in ("P", "Vm", "V"))
        self.flat, self.linear = layout.flat(), np.ones(rows.count, np.bool_)

    def fitter(self) -> Fitter:
        return CurrentFitter(self)

    def switched(self, switch: Switch) -> Self:
        method, quantities = copy(self), self.measured.quantities
        method._layout, equations = self._layout.switched(switch)
        currents = {k: each for k, each in equations.items() if k >= len(quantities) or quantities[k].kind != "Q"}
        method.coefficients = replace(self.rows, values=self.coefficients).rewritten(currents).values
        method.rows = self.rows.rewritten({k: _unearthed(each) for k, each in currents.items()})
        method.measured, method.references = switch.measured, self.references.on(switch.measured.grid)
        return method

    def positions(self, measurements: Iterable[int]) -> tuple[int, ...]:
        return tuple(k for each in measurements for k in (each, self.partner.get(each)) if k is not None)

    def start(self, x: Floats, view: View) -> Flags:
        return self.linear

    def linearise(self, x: Floats, applying: Flags, values: Floats, offset: Floats) -> None:
        """The true slopes of P and Q, for standard deviations and the survey. The iteration never needs them."""
        values[:] = self.coefficients
        first_entry, voltages = self.rows.first_entry, x.view(np.complex128)
        for row, bus in zip(self.pairs.rows.tolist(), self.pairs.buses.tolist(), strict=True):
            upper, lower = slice(*first_entry[row : row + 2]), slice(*first_entry[row + 1 : row + 3])
            slopes = values[upper] + 1j * values[lower]
            current = slopes @ x[self.rows.columns[upper]]
            slopes = voltages[bus] * slopes.conj()
            slopes[:2] += current.conjugate() * np.array([1, 1j])
            power = voltages[bus] * current.conjugate()
            values[upper], values[lower], offset[row : row + 2] = slopes.real, slopes.imag, (-power.real, -power.imag)

    def state(self, x: Floats, hidden: Flags | None) -> State:
        return self._layout.state(x, hidden)

    def state_jacobian(self, x: Floats) -> Sparse:
        return self._layout.state_jacobian()

    def names(self, states: Flags) -> tuple[str, ...]:
        return self._layout.names(states)

    def implausibility(self, x: Floats) -> float:
        return float(np.sum((np.abs(x.view(np.complex128)) - 1) ** 2)) / 0.1**2

    def fitted(self, fit: Fit) -> Complexes:
        fitted = self.measured.evaluate(self.state(fit.x, fit.view.hidden_states))
        fitted[[quantity.side == "status" for quantity in self.measured.quantities]] = np.nan
        return fitted.ravel()


def _unearthed(equation: Equation) -> Equation:
    """A current's equation, with its own bus's coefficient such that equal voltages drive none.

    Line charging seems to give an equivalent current an absolute angle, but only echoes the one assumed.
    """
    columns, block = equation
    others = block[:, 2:].reshape(2, -1, 2).sum(axis=1)
    return columns, np.hstack([-others, block[:, 2:]])
