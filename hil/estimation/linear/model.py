"""The states and rows of the linear method. Where `Layout` has a converter's cosine, this has |V| times it."""

import math
from copy import copy
from typing import Self

import numpy as np
from scipy import sparse

from hil.errors import InputError, located
from hil.estimation.catalogue import LinearOptions
from hil.estimation.compiled import Complexes, Flags, Floats
from hil.estimation.fit import Fit, Fitter
from hil.estimation.held.fitter import HeldFitter
from hil.estimation.layout import Layout, Switch
from hil.estimation.method import Method
from hil.estimation.observability import View
from hil.estimation.rows import Equation, stack
from hil.grid.arrays import Sparse
from hil.grid.model import Grid
from hil.grid.quantity import locate, parse_quantity
from hil.grid.state import QuantityMap, State


class Linear(Method):
    """Its last rows are those of the assumed angles."""

    def __init__(self, measured: QuantityMap, options: LinearOptions) -> None:
        self.layout = layout = Layout(measured.grid)
        self._buses, self._products = measured.grid.lcc.bus, slice(layout.cos, layout.idc)
        self._measured, self._options = measured, options
        self._assumed_rad = _assumed_angles(measured.grid, options)
        measurements = layout.first_terms(measured)
        assumptions = [([layout.cos + converter], np.ones((1, 1))) for converter in self._assumed_rad]
        self.rows = stack(layout.size, measurements, [*layout.current_laws(), *_bridges(layout), *assumptions])
        self.flat, self.linear = layout.flat(), np.ones(self.rows.count, np.bool_)
        self.sites = [columns[0] for columns, _ in measurements]

    def fitter(self) -> Fitter:
        if self._measured.is_linear.all() and not self._assumed_rad:
            return HeldFitter(self)
        from hil.estimation.linear.angles import AngleFitter

        return AngleFitter(self, self._measured, self._assumed_rad, self._options.assumed_sigma_rad)

    def switched(self, switch: Switch) -> Self:
        method = copy(self)
        method.layout, equations = self.layout.switched(switch)
        method.rows, method._measured = self.rows.rewritten(equations), switch.measured
        return method

    def start(self, x: Floats, view: View) -> Flags:
        return self.linear

    def linearise(self, x: Floats, applying: Flags, values: Floats, offset: Floats) -> None:
        """No row is nonlinear."""

    def state(self, x: Floats, hidden: Flags | None) -> State:
        state = self.layout.state(x, hidden)
        if len(self._buses):
            state.lcc_cos[:] /= _magnitudes(state, self._buses)
        return state

    def state_jacobian(self, x: Floats) -> Sparse:
        """By the chain rule, through the states that `Layout` has."""
        state, size = self.layout.state(x, None), self.layout.size
        voltages, magnitudes = state.voltages[self._buses], _magnitudes(state, self._buses)
        own, by_voltage = np.arange(size)[self._products], np.nan_to_num(-state.lcc_cos * voltages / magnitudes**3)
        diagonal = np.ones(size)
        diagonal[own] = np.nan_to_num(1 / magnitudes)
        places = np.r_[own, own], np.r_[2 * self._buses, 2 * self._buses + 1]
        across = sparse.csr_array((np.r_[by_voltage.real, by_voltage.imag], places), shape=(size, size))
        return self.layout.state_jacobian() @ (sparse.diags_array(diagonal) + across).tocsr()

    def fitted(self, fit: Fit) -> Complexes:
        fitted, angles = super().fitted(fit), ~self._measured.is_linear
        if angles.any():
            fitted[angles] = self._measured.evaluate(self.state(fit.x, fit.view.hidden_states))[angles]
        return fitted

    def names(self, states: Flags) -> tuple[str, ...]:
        states = states.copy()
        states[self._products] |= states[2 * self._buses]  # a cosine needs its voltage too
        return self.layout.names(states)

    def implausibility(self, x: Floats) -> float:
        layout = self.layout
        ac, dc = np.hypot(x[: layout.vdc : 2], x[1 : layout.vdc : 2]) - 1, x[layout.vdc : layout.cos] - 1
        return float(ac @ ac + dc @ dc) / 0.1**2


def _magnitudes(state: State, buses: np.ndarray) -> np.ndarray:
    """NaN at a dead bus, where a converter has no angle."""
    magnitudes = np.abs(state.voltages[buses])
    return np.where(magnitudes > 1e-9, magnitudes, np.nan)


def _bridges(layout: Layout) -> list[Equation]:
    """The paper's (3) for each converter: vdc + resistance · idc − gain · |V| cos = 0."""
    lcc = layout.grid.lcc
    return [
        ([layout.vdc + int(dc_bus), layout.idc + k, layout.cos + k], np.array([[1.0, resistance, -gain]]))
        for k, (dc_bus, resistance, gain) in enumerate(zip(lcc.dc_bus, lcc.resistance, lcc.gain, strict=True))
    ]


def _assumed_angles(grid: Grid, options: LinearOptions) -> dict[int, float]:
    """By converter. Inverters come first, since it is they that hold their angle."""
    angles_rad = {}
    with located("the linear method: assume"):
        for name, angle_rad in options.assume.items():
            quantity = parse_quantity(name)
            if quantity.kind not in ("alpha", "gamma"):
                raise InputError(f'"{name}" is no converter\'s angle; write "alpha:NAME" or "gamma:NAME"')
            if not 0 <= angle_rad < math.pi / 2:
                raise InputError(f'"{name}" is {math.degrees(angle_rad):g} deg; give an angle from 0 to under 90 deg')
            angles_rad[locate(grid, quantity).index] = angle_rad
    return dict(sorted(angles_rad.items(), key=lambda each: (grid.lcc.sign[each[0]], each[0])))
