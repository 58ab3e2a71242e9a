"""The rows of phasor measurements: one for the magnitude and one for the angle, with its bias.

With z the reading, p the phasor's state and Ω its bias, the two rows are the parts of

    h = z + z/|z| · (|p| − |z| + j · arm · wrap(∠p + Ω − ∠z))

An arm of σ(magnitude) / σ(angle) lets both share one weight, and z stays rectangular, as the tests for bad data
take it. A reading near zero has no angle: its arm is 0, and h = p · exp(jΩ).
"""

import math
from typing import NamedTuple

from hil.estimation.compiled import Flags, Floats, Indices, Table, kernel

ROW, STATE, BIAS = range(3)  # the columns of a table of phasors; a BIAS of -1 is none
_NEAR_ZERO = 10.0  # in σ
_DISTRUST = 1e-6  # a biased phasor shapes the start only where nothing else does


class Frame(NamedTuple):
    """What the rows depend on besides the state, by row."""

    z: Floats
    arms: Floats


@kernel
def weigh(
    phasors: Table, z: Floats, angle_sigma_rad: float, is_current: Flags, first_weighted: int, scale: Floats,
    start_scale: Floats, arms: Floats,
) -> None:  # fmt: skip
    """Find each arm, and give each weighted equation the highest weight. An `angle_sigma_rad` of 0 is σ/|z|.

    Currents are compared only with currents, or the power base would change the estimate.
    """
    of_currents = of_others = 0.0
    for row in range(len(z)):
        start_scale[row] = scale[row]
    for row in range(first_weighted):
        if is_current[row]:
            of_currents = max(of_currents, scale[row])
        else:
            of_others = max(of_others, scale[row])
    for i in range(len(phasors)):
        row = phasors[i, ROW]
        magnitude = math.hypot(z[row], z[row + 1])
        if magnitude * scale[row] > _NEAR_ZERO:
            arms[row] = magnitude
            if angle_sigma_rad > 0.0:
                arms[row] = 1.0 / (scale[row] * angle_sigma_rad)
                of_others = max(of_others, 1.0 / angle_sigma_rad)
                if arms[row] < magnitude:  # the linear solve has one σ for both parts, so the larger
                    start_scale[row] *= arms[row] / magnitude
            if phasors[i, BIAS] >= 0:
                start_scale[row] *= _DISTRUST
            start_scale[row + 1] = start_scale[row]
    for row in range(first_weighted, len(is_current)):
        highest = of_currents if is_current[row] else of_others
        scale[row] = start_scale[row] = highest if highest > 0.0 else max(of_currents, of_others, 1.0)


@kernel
def levers(phasors: Table, z: Floats, arms: Floats, rows: Floats) -> None:
    """Write each arm, along its reading, into the rows of the phasors that have one."""
    for i in range(len(phasors)):
        row = phasors[i, ROW]
        if arms[row] > 0.0:
            share = arms[row] / math.hypot(z[row], z[row + 1])
            rows[row], rows[row + 1] = share * z[row], share * z[row + 1]


@kernel
def start_biases(biased: Table, z: Floats, arms: Floats, x: Floats) -> None:
    """The angle by which each reading leads the rectangular x."""
    for i in range(len(biased)):
        row, k = biased[i, ROW], biased[i, STATE]
        if arms[row] > 0.0:
            x[biased[i, BIAS]] = math.atan2(
                z[row + 1] * x[k] - z[row] * x[k + 1], z[row] * x[k] + z[row + 1] * x[k + 1]
            )


@kernel
def free_biases(biased: Table, arms: Floats, present: Flags, wanted: Flags) -> None:
    """The last rows hold each bias at zero. They stay only for phasors that have no angle to show."""
    for i in range(len(biased)):
        row = biased[i, ROW]
        wanted[len(wanted) - len(biased) + i] = not (present[row] and arms[row] > 0.0)


@kernel
def linearise(
    phasors: Table, first_entry: Indices, z: Floats, arms: Floats, x: Floats, values: Floats, offset: Floats
) -> None:
    """In the rectangular x."""
    for i in range(len(phasors)):
        row, k, bias = phasors[i, ROW], phasors[i, STATE], phasors[i, BIAS]
        p, reading, turn, bias_rad = complex(x[k], x[k + 1]), complex(z[row], z[row + 1]), 1 + 0j, 0.0
        if bias >= 0 and math.isfinite(x[bias]):
            bias_rad = x[bias]
            turn = complex(math.cos(bias_rad), math.sin(bias_rad))
        h, by_real, by_imaginary, by_bias = p * turn, turn, 1j * turn, 1j * p * turn
        magnitude = math.sqrt(p.real * p.real + p.imag * p.imag)
        if arms[row] > 0.0 and magnitude > 1e-30:
            size, lead = math.sqrt(z[row] * z[row] + z[row + 1] * z[row + 1]), h * reading.conjugate()
            unit, cos, sin, ratio = reading * (1 / size), p.real / magnitude, p.imag / magnitude, arms[row] / magnitude
            h = unit * complex(magnitude, arms[row] * math.atan2(lead.imag, lead.real))
            by_real, by_imaginary = unit * complex(cos, -ratio * sin), unit * complex(sin, ratio * cos)
            by_bias = unit * complex(0.0, arms[row])
        h -= by_real * p.real + by_imaginary * p.imag + by_bias * bias_rad
        offset[row], offset[row + 1] = h.real, h.imag
        real, imaginary = first_entry[row], first_entry[row + 1]
        values[real], values[imaginary] = by_real.real, by_real.imag
        values[real + 1], values[imaginary + 1] = by_imaginary.real, by_imaginary.imag
        if bias >= 0:
            values[real + 2], values[imaginary + 2] = by_bias.real, by_bias.imag
