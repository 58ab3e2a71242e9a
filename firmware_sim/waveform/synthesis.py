"""Samples of three-phase waveforms, made from a signal's phasors."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import NDArray

from drivers.reading import Values
from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Sample, Signal

Samples = NDArray[np.float64]
"""Instantaneous volts or amps, by circuit, phase and time."""

PHASE_LAGS = np.exp(-1j * math.tau / 3 * np.arange(3))
"""Phases a, b and c of a positive sequence of one."""

_STRAIGHT = 1e-5  # of a phasor's magnitude
_NEGLIGIBLE = 1e-9  # volts or amps


@dataclass(frozen=True, slots=True)
class Distortion:
    """What a waveform has beside its positive sequence, as shares of that."""

    harmonics: Mapping[int, float] = field(default_factory=dict)  # by order; each has its natural sequence
    unbalance: float = 0.0  # a negative sequence, in step with the positive on phase a


class Synthesiser:
    """One three-phase circuit for each of the signal's values, which times its gain is the positive sequence.

    Sample n is taken at n / rate_hz after 1970, by `clock`.
    """

    def __init__(
        self,
        signal: Signal,
        gains: Sequence[complex],
        distortion: Distortion,
        *,
        nominal_hz: int,
        rate_hz: int,
        clock: DeviceClock,
    ) -> None:
        self._signal = signal
        self._peaks = math.sqrt(2) * np.array(gains, np.complex128)[:, None]
        self._harmonics = distortion.harmonics
        self._fundamental = (PHASE_LAGS + distortion.unbalance * PHASE_LAGS.conj())[:, None]
        self._nominal_hz, self._rate_hz, self._clock = nominal_hz, rate_hz, clock

    def samples(self, first: int, count: int) -> Samples:
        """Asks the signal for no time outside these samples, and for few within them while it moves smoothly."""
        numbers = np.arange(first, first + count)
        signal_at = cache(lambda number: self._signal(self._clock.true_time_ns(self._device_time_ns(number))))
        cycles = np.array_split(numbers, math.ceil(count * self._nominal_hz / self._rate_hz))
        phasors = np.hstack([self._phasors(signal_at, int(cycle[0]), int(cycle[-1])) for cycle in cycles])

        # Whole seconds go while these are integers: a float of seconds since 1970 is good to only 0.2 µs.
        elapsed_s = numbers % self._rate_hz / self._rate_hz - self._offsets_ns(first, count) % 10**9 / 1e9
        turning = (self._peaks * phasors * np.exp(1j * math.tau * self._nominal_hz * elapsed_s))[:, None]
        waves: Samples = (turning * self._fundamental).real
        if self._harmonics:
            peaks, units = np.abs(turning), np.exp(1j * np.angle(turning))
            for order, size in self._harmonics.items():
                waves += (size * peaks * units**order * PHASE_LAGS[:, None] ** order).real
        return waves

    def _phasors(self, signal_at: Callable[[int], Sample], first: int, last: int) -> Values:
        """A parabola through three of the signal's values, if they are nearly in line once their steady turning
        is taken out. If not, each half on its own: so a step is pinned between two neighbouring samples.
        """
        if last - first < 3:
            return np.array([signal_at(number).values for number in range(first, last + 1)]).T
        middle = (first + last) // 2
        steps = np.arange(first - middle, last - middle + 1)
        slip_hz = signal_at(middle).frequency_hz - self._nominal_hz
        turns = np.exp(1j * math.tau * slip_hz / self._rate_hz * steps)
        centre = signal_at(middle).values
        slope_before = (signal_at(first).values / turns[0] - centre) / (first - middle)
        slope_after = (signal_at(last).values / turns[-1] - centre) / (last - middle)
        bend = (slope_after - slope_before) / (last - first)
        if (np.abs(bend) * (last - middle) ** 2 > _STRAIGHT * np.abs(centre) + _NEGLIGIBLE).any():
            return np.hstack([self._phasors(signal_at, first, middle), self._phasors(signal_at, middle, last)[:, 1:]])
        slope = slope_after - bend * (last - middle)
        phasors: Values = (centre[:, None] + (slope[:, None] + bend[:, None] * steps) * steps) * turns
        return phasors

    def _offsets_ns(self, first: int, count: int) -> int | NDArray[np.int64]:
        if not self._clock.faults:
            return self._clock.offset_ns
        return np.array([self._clock.state(self._device_time_ns(n)).offset_ns for n in range(first, first + count)])

    def _device_time_ns(self, number: int) -> int:
        return (2 * 10**9 * number + self._rate_hz) // (2 * self._rate_hz)
