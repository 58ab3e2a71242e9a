"""The tests on residuals: their limits, and the kernels that apply them.

A measurement's gain is rᵀS⁻¹r over its one or two rows, which is what J would fall by without it. For a real
quantity that is its normalised residual squared. For a phasor it is the same at any angle.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from hil.estimation.compiled import Flags, Floats, Indices, Matrix, kernel

_UNTESTABLE = 1e-13  # a residual variance, in units of σ², that rounding could have made


@dataclass(frozen=True, slots=True)
class Limits:
    gains: Floats  # by number of rows, 0 to 2: the gain at which a measurement is suspect
    component: float  # a square that no real or imaginary part's normalised residual may exceed
    chi_square_rate: float

    @staticmethod
    def of(measurements: int, false_alarm_rate: float, threshold: float | None) -> "Limits":
        """Half of the false alarms go to the chi-square test, and the measurements share the other half."""
        if threshold is not None:
            return Limits(np.array([math.inf, threshold**2, math.inf]), threshold**2, false_alarm_rate / 2)
        each = false_alarm_rate / 2 / measurements
        return Limits(np.array([math.inf, chdtri(1, each), chdtri(2, each)]), math.inf, false_alarm_rate / 2)

    def cost(self, rows: int) -> float:
        """The least that removing a measurement must gain."""
        return min(float(self.gains[rows]), self.component)

    def passes(self, objective: float, degrees_of_freedom: int) -> bool:
        return degrees_of_freedom <= 0 or objective <= self.most_objective(degrees_of_freedom)

    def most_objective(self, degrees_of_freedom: int) -> float:
        return _chi_square(degrees_of_freedom, self.chi_square_rate) if degrees_of_freedom > 0 else math.inf


@lru_cache(1024)
def _chi_square(degrees_of_freedom: int, rate: float) -> float:
    return float(chdtri(degrees_of_freedom, rate))


@kernel
def _judge(
    r: float, q: float, a: float, b: float, d: float, floor: float, limits: Floats, component: float
) -> tuple[float, bool]:
    """The gain of residuals (r, q) of covariance [[a, b], [b, d]], and whether it is suspect."""
    if a == d and b == 0.0 and a > floor and component == math.inf:  # any phasor of a linear problem
        gain = (r * r + q * q) / a
        return gain, gain > limits[2]
    if d > a:
        r, q, a, d = q, r, d, a
    if not a > floor:
        return 0.0, False
    gain, rank, rest = r * r / a, 1, d - b * b / a
    suspect = gain > component or (d > floor and q * q > component * d)
    if rest > floor + 1e-10 * a:
        q -= r * b / a
        gain, rank = gain + q * q / rest, 2
    return gain, suspect or gain > limits[rank]


@kernel
def screen(
    first_row: Indices, z: Floats, fitted: Floats, scale: Floats, norms: Floats, variances: Matrix,
    limits: Floats, component: float, floors: Floats, gains: Floats, suspect: Flags,
) -> int:  # fmt: skip
    """Test every measurement, and count the suspects. Under its floor a residual variance is rounding."""
    count = 0
    for i in range(len(gains)):
        first, last = first_row[i], first_row[i + 1] - 1
        weight = scale[first]
        rounding = 2e-15 * norms[first] * weight
        floors[i], gains[i], suspect[i] = _UNTESTABLE + rounding * rounding, 0.0, False
        if weight == 0.0:
            continue
        r, q, b, d = (z[first] - fitted[first]) * weight, 0.0, 0.0, 0.0
        if last > first:
            q, b, d = (z[last] - fitted[last]) * weight, variances[first, 1], variances[last, 0]
        gains[i], suspect[i] = _judge(r, q, variances[first, 0], b, d, floors[i], limits, component)
        count += suspect[i]
    return count


@kernel
def rehearse(
    first_row: Indices, r: Floats, covariance: Matrix, floors: Floats, limits: Floats, component: float,
    order: Indices, gains: Floats,
) -> int:  # fmt: skip
    """Largest-normalised-residual removal among a few measurements alone, by Schur complements in place.

    Writes the order of removal and the gains, and returns how many there are.
    """
    for count in range(len(floors)):
        worst, largest = -1, 0.0
        for i in range(len(floors)):
            first, last = first_row[i], first_row[i + 1] - 1
            q = b = d = 0.0
            if last > first:
                q, b, d = r[last], covariance[first, last], covariance[last, last]
            gain, suspect = _judge(r[first], q, covariance[first, first], b, d, floors[i], limits, component)
            if suspect and gain > largest:
                worst, largest = i, gain
        if worst < 0:
            return count
        order[count], gains[count] = worst, largest
        first, last = first_row[worst], first_row[worst + 1] - 1
        larger = first if covariance[first, first] >= covariance[last, last] else last
        floor = floors[worst] + 1e-10 * covariance[larger, larger]
        for k in range(last - first + 1):
            row = larger if k == 0 else first + last - larger
            pivot = covariance[row, row]
            for i in range(len(r)):
                if i != row and (k == 0 or pivot > floor):
                    share = covariance[i, row] / pivot
                    r[i] -= share * r[row]
                    for j in range(len(r)):
                        covariance[i, j] -= share * covariance[row, j]
            covariance[row, row] = 0.0
    return len(floors)
