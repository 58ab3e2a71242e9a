"""Phasors, frequency and ROCOF from three-phase samples: demodulation at nominal frequency, then a class's filter."""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drivers.reading import Values
from firmware_sim.waveform.filters import CYCLE, Filter
from firmware_sim.waveform.synthesis import PHASE_LAGS, Samples

Converter = Callable[[int, int], Samples]
"""Gives samples by the number of the first, and their count. Sample 0 is at the top of a second."""

POSITIVE_SEQUENCE = PHASE_LAGS.conj() / 3
"""Weights of phases a, b and c."""

_LEAST_GAIN = 0.5  # what the filter stops is not brought back


class Estimate(NamedTuple):
    phases: Values  # RMS phasors, by circuit and phase
    frequency_hz: float
    rocof_hz_s: float


class PhasorEstimator:
    """Frequency and ROCOF are central differences of the positive-sequence angle of the circuit `tracked`."""

    def __init__(self, low_pass: Filter, converter: Converter, tracked: int = 0) -> None:
        self._filter, self._converter, self._tracked = low_pass, converter, tracked
        reach, spacing = low_pass.reach, low_pass.spacing
        carrier = math.sqrt(2) * np.exp(-1j * math.tau / CYCLE * np.arange(-reach, reach + 1))
        shifted = [np.pad(low_pass.taps, (shift, 2 * spacing - shift)) for shift in (0, spacing, 2 * spacing)]
        # Real and imaginary parts side by side, so that real samples need no complex copy.
        self._kernels = np.column_stack([taps * carrier for taps in shifted]).view(np.float64)
        self._held: tuple[int, Samples] | None = None

    def estimate(self, centre: int) -> Estimate:
        """For the time of the sample with that number."""
        window = self._window(centre - self._filter.reach)
        filtered = (window.reshape(-1, window.shape[-1]) @ self._kernels).view(np.complex128).reshape(-1, 3, 3)

        before, now, after = (POSITIVE_SEQUENCE @ filtered[self._tracked]).tolist()
        spacing_s = self._filter.spacing / self._filter.sample_rate_hz
        early_hz = _turns_between(before, now) / spacing_s
        late_hz = _turns_between(now, after) / spacing_s
        slip_hz = (early_hz + late_hz) / 2

        droop, image = self._filter.gains(slip_hz)
        droop = max(droop, _LEAST_GAIN)
        real, imaginary = filtered[..., 1].real / (droop + image), filtered[..., 1].imag / (droop - image)
        phases = (real + 1j * imaginary) * cmath.rect(1, -math.tau * (centre % CYCLE) / CYCLE)
        return Estimate(phases, self._filter.nominal_hz + slip_hz, (late_hz - early_hz) / spacing_s)

    def _window(self, first: int) -> Samples:
        """Takes only the samples that the last window did not have."""
        size = len(self._kernels)
        if self._held and 0 < (fresh := first - self._held[0]) < size:
            window = np.concatenate([self._held[1][..., fresh:], self._converter(first + size - fresh, fresh)], -1)
        else:
            window = self._converter(first, size)
        self._held = first, window
        return window


def _turns_between(earlier: complex, later: complex) -> float:
    turn = later * earlier.conjugate()
    return cmath.phase(turn) / math.tau if turn else 0.0  # a signed zero has an angle of half a turn
