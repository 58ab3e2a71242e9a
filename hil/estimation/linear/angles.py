"""Measured and assumed converter angles. Each is a reading of |V| cos, once the AC side has given |V|.

No row joins an AC state to a DC state, so one factor serves both steps.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hil.estimation import takahashi
from hil.estimation.compiled import Complexes, Flags, Floats
from hil.estimation.fit import Fit, Fitter, Readings
from hil.grid.state import QuantityMap

if TYPE_CHECKING:
    from hil.estimation.linear.model import Linear

_STEP_RAD = math.radians(3)  # an angle is weighted as at the nearest multiple, so that noise leaves the factor alone


@dataclass(frozen=True, slots=True)
class _Angle:
    row: int
    product: int  # the state |V| cos
    voltage: int  # the first state of its bus


@dataclass(slots=True)
class _Readings(Readings):
    angles: dict[_Angle, tuple[float, float]]  # each one present, and its σ, in radians


class AngleFitter(Fitter):
    def __init__(
        self, method: "Linear", measured: QuantityMap, assumed_rad: dict[int, float], assumed_sigma_rad: float
    ) -> None:
        super().__init__(method)
        rows, buses = method.rows, measured.grid.lcc.bus

        def angle_of(converter: int, row: int) -> _Angle:
            return _Angle(int(row), method.layout.cos + converter, 2 * int(buses[converter]))

        self._measured = [
            angle_of(measured.locations[k].index, rows.first_row[k]) for k in np.flatnonzero(~measured.is_linear)
        ]
        self._assumed = {
            angle_of(converter, row): (angle_rad, assumed_sigma_rad)
            for row, (converter, angle_rad) in enumerate(assumed_rad.items(), rows.count - len(assumed_rad))
        }
        self._factored_scale = dict.fromkeys([*self._measured, *self._assumed], 1.0)

    def read(self, values: Complexes, sigma: Floats) -> Readings:
        plain, angles = super().read(values, sigma), {}
        for angle in self._measured:
            if plain.present[angle.row]:
                angles[angle] = min(max(plain.z[angle.row], 0.0), math.pi), 1 / plain.scale[angle.row]
                plain.z[angle.row] = 0.0  # the reading enters through the row's offset
        for angle in self._assumed:
            plain.present[angle.row] = False
        return _Readings(plain.z, plain.scale, plain.present, plain.damping, angles | self._assumed)

    def fit(self, readings: Readings, without: list[int], *, wary: bool) -> Fit:
        assert isinstance(readings, _Readings)
        present, scale = self._choose_rows(self._present(readings, without)), readings.scale.copy()
        applying = [angle for angle in readings.angles if present[angle.row]]
        for angle in applying:
            scale[angle.row] = self._factored_scale[angle]
        fit = super().fit(Readings(readings.z, scale, present, readings.damping), [], wary=False)
        if not applying:
            return fit
        offset = np.zeros(len(scale))
        for angle in applying:
            angle_rad, sigma_rad = readings.angles[angle]
            offset[angle.row] = -math.hypot(fit.x[angle.voltage], fit.x[angle.voltage + 1]) * math.cos(angle_rad)
            near_rad = max(1, round(angle_rad / _STEP_RAD)) * _STEP_RAD
            sigma = math.hypot(math.sin(near_rad) * sigma_rad, math.cos(near_rad) * _sigma_of(fit, angle.voltage))
            fit.scale[angle.row] = self._factored_scale[angle] = 1 / sigma
        fit.solver.factorise(self.rows.values, fit.scale, fit.view.hidden_states, readings.damping)
        fit.objective, _ = fit.solver.solve(readings.z, offset, fit.x, fit.fitted)
        return fit

    def _choose_rows(self, present: Flags) -> Flags:
        """An angle says nothing without its voltage. An assumption only fills a gap, so it never fights a reading."""
        present = present.copy()
        hidden = self.observability.view(present).hidden_states
        for angle in self._measured:
            if hidden[angle.voltage]:
                present[angle.row] = False
        for angle in self._assumed:
            hidden = self.observability.view(present).hidden_states
            present[angle.row] = hidden[angle.product] and not hidden[angle.voltage]
        return present


def _sigma_of(fit: Fit, state: int) -> float:
    tree, gradient = fit.solver.tree, np.zeros(len(fit.x))
    gradient[state] = 1.0
    return math.sqrt(takahashi.solve_for(tree.fronts, tree.states, fit.solver.factor, gradient))
