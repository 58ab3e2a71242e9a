"""Kernels that turn pairs of P and Q into equivalent currents."""

import math

from hil.estimation.compiled import Complexes, Floats, Indices, kernel

_LOWEST, _HIGHEST = 0.3, 3.0  # pu; a magnitude beyond these is still tested, but converts nothing
_SLACK = 0.05


@kernel
def pair_sigmas(
    active: Indices, reactive: Indices, buses: Indices, magnitudes: Indices, magnitude_buses: Indices,
    weights: Floats, values: Complexes, sigma: Floats,
) -> None:  # fmt: skip
    """Put P + jQ in each P's place, with the σ of its current, and leave each Q missing.

    That σ is the larger of the two, widened by what the magnitude's error adds. The widening goes in steps of √2,
    so that the gain stays as it is while the powers move.
    """
    for k in range(len(magnitudes)):
        if _LOWEST < values[magnitudes[k]].real < _HIGHEST and sigma[magnitudes[k]] > 0.0:
            weights[magnitude_buses[k]] += 1.0 / sigma[magnitudes[k]] ** 2
    for k in range(len(active)):
        p, q = active[k], reactive[k]
        whole = abs(values[p].imag) < 1e30 and abs(values[q].imag) < 1e30 and sigma[p] > 0.0 and sigma[q] > 0.0
        values[p] = complex(values[p].real, values[q].real)
        own, square = sigma[p] if sigma[p] > sigma[q] else sigma[q], values[p].real ** 2 + values[p].imag ** 2
        if weights[buses[k]] > 0.0 and square < 1e60:
            doublings = math.log2(1.0 + square / (weights[buses[k]] * own * own + 1e-100))
            own *= 2.0 ** (0.5 * math.floor(doublings + 0.5))
        sigma[p], sigma[q] = own if whole else 0.0, 0.0


@kernel
def hold_sigmas(sigma: Floats, held: Floats) -> None:
    """Sigmas that follow the readings would change the gain in every frame, so each stays until it is well off."""
    for k in range(len(sigma)):
        if abs(sigma[k] - held[k]) < _SLACK * held[k]:
            sigma[k] = held[k]
        elif 0.0 < sigma[k] < math.inf:
            held[k] = sigma[k]


@kernel
def average_magnitudes(
    rows: Indices, buses: Indices, z: Floats, scale: Floats, magnitudes: Floats, weights: Floats
) -> None:
    """Each bus's measured magnitude and its weight. Both stay zero where there is none."""
    for k in range(len(rows)):
        reading, weight, bus = z[rows[k]], scale[rows[k]] ** 2, buses[k]
        if weight > 0.0 and _LOWEST < reading < _HIGHEST:
            weights[bus] += weight
            magnitudes[bus] += (reading - magnitudes[bus]) * weight / weights[bus]


@kernel
def convert(rows: Indices, buses: Indices, z: Floats, magnitudes: Floats, voltages: Complexes, offset: Floats) -> None:
    """The paper's (16), at the estimated angle and the measured magnitude, or else the estimated one.

    `z` keeps P and Q, so the offset is what makes z − offset their current.
    """
    for k in range(len(rows)):
        row, voltage = rows[k], voltages[buses[k]]
        size = math.sqrt(voltage.real**2 + voltage.imag**2)
        square = size * (magnitudes[buses[k]] if magnitudes[buses[k]] > 0.0 else size)
        current = complex(z[row], -z[row + 1]) * voltage * (1.0 / square if square > 1e-12 else 0.0)
        offset[row], offset[row + 1] = z[row] - current.real, z[row + 1] - current.imag


@kernel
def hold_magnitudes(
    rows: Indices, buses: Indices, z: Floats, coefficient: float, voltages: Complexes, offset: Floats
) -> None:
    """Leave the magnitudes' rows without a residual, so that they pull at nothing."""
    for k in range(len(rows)):
        offset[rows[k]] = z[rows[k]] - coefficient * voltages[buses[k]].real
