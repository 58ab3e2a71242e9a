"""The rank test of Li and Vanfretti (2015) for one LCC link: their equations (6), (8) and (14)."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hil.grid.arrays import Floats

# Of each end: the magnitude and angle of its AC voltage and of its AC current, its DC voltage, and cos α or cos γ.
RECTIFIER = ("Vr", "theta_r", "Ir", "delta_r", "Vrdc", "cos_alpha")
INVERTER = ("Vi", "theta_i", "Ii", "delta_i", "Vidc", "cos_gamma")
STATES = (*RECTIFIER, *INVERTER, "Idc")
RCCM = ("Idc", "cos_gamma")
"""The states that are held to their orders while the rectifier controls the current."""

_IDC = STATES.index("Idc")
_VDC = [STATES.index("Vrdc"), STATES.index("Vidc")]


@dataclass(frozen=True, slots=True)
class Link:
    """In per unit, the rectifier first. The defaults are an ordinary link, with no coincidence among its numbers."""

    gains: tuple[float, float] = (1.1, 1.05)  # K · 3√2/π · a
    drops: tuple[float, float] = (0.12, 0.09)  # 3/π · X
    line_r: float = 0.02

    def working_point(self) -> Floats:
        idc, x = 0.8, []
        for gain, drop, vdc, theta in zip(self.gains, self.drops, (1 + self.line_r * idc, 1), (0.3, -0.2), strict=True):
            v = (vdc + drop * idc) / (gain * 0.95)
            x += [v, theta, gain * idc, theta - math.acos(vdc / (gain * v)), vdc, 0.95]
        return np.array([*x, idc])

    def equations(self, x: Floats) -> tuple[Floats, Floats]:
        """The seven residuals of (6) at the `STATES` x, and their Jacobian."""
        residuals, jacobian, idc = np.zeros(7), np.zeros((7, len(STATES))), x[_IDC]
        for end, (gain, drop) in enumerate(zip(self.gains, self.drops, strict=True)):
            rows, own = slice(3 * end, 3 * end + 3), slice(6 * end, 6 * end + 6)
            v, theta, i, delta, vdc, cos = x[own]
            factor, turning = math.cos(theta - delta), gain * v * math.sin(theta - delta)
            residuals[rows] = i - gain * idc, vdc - gain * v * factor, vdc - gain * v * cos + drop * idc
            jacobian[rows, own] = np.array([
                [0, 0, 1, 0, 0, 0],
                [-gain * factor, turning, 0, -turning, 1, 0],
                [-gain * cos, 0, 0, 0, 1, -gain * v],
            ])  # fmt: skip
            jacobian[rows, _IDC] = -gain, 0, drop
        residuals[6] = idc - (x[_VDC[0]] - x[_VDC[1]]) / self.line_r
        jacobian[6, [*_VDC, _IDC]] = -1 / self.line_r, 1 / self.line_r, 1
        return residuals, jacobian

    def is_observable(self, known: Collection[str]) -> bool:
        """Whether the `known` states, measured or held by a control, fix all thirteen."""
        _, jacobian = self.equations(self.working_point())
        rows = np.vstack([jacobian, np.eye(len(STATES))[[STATES.index(name) for name in known]]])
        return int(np.linalg.matrix_rank(rows, tol=1e-9)) == len(STATES)
