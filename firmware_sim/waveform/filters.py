"""The low-pass filters of the P and M classes of IEEE C37.118.1, for each reporting rate."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from drivers.errors import AddressError

ServiceClass = Literal["P", "M"]
Taps = NDArray[np.float64]

CYCLE = 120  # samples: above the 50th harmonic's Nyquist rate, and every report falls on one
_FAST_RATES_HZ = (100, 120, 200, 240)
RATES_HZ = {50: (10, 25, 50, *_FAST_RATES_HZ), 60: (10, 12, 15, 20, 30, 60, *_FAST_RATES_HZ)}
_SLIPS_HZ = np.linspace(-6, 6, 121)

# The M class's windowed sinc is 53 dB down from half the reporting rate. A lower cutoff fails the ramp test.
_M_PERIODS = 10
_M_CUTOFF = 0.335  # of the reporting rate
_M_KAISER_BETA = 5.0


@dataclass(frozen=True, eq=False)
class Filter:
    """Symmetric, with the timestamp at its centre."""

    nominal_hz: int
    taps: Taps  # an odd number, with a sum of one
    spacing: int  # frequency and ROCOF come from the angles this many samples before and after the timestamp

    @property
    def sample_rate_hz(self) -> int:
        return CYCLE * self.nominal_hz

    @property
    def reach(self) -> int:
        """How many samples a report needs on each side of its timestamp."""
        return len(self.taps) // 2 + self.spacing

    @property
    def delay_ns(self) -> int:
        return -(-self.reach * 10**9 // self.sample_rate_hz)

    def gains(self, slip_hz: float) -> tuple[float, float]:
        """A steady phasor X that far off nominal comes out as droop * X + image * conj(X). These are those two."""
        droops, images = self._gain_tables
        return float(np.interp(slip_hz, _SLIPS_HZ, droops)), float(np.interp(slip_hz, _SLIPS_HZ, images))

    @cached_property
    def _gain_tables(self) -> NDArray[np.float64]:
        rad_a_hz = 2 * np.pi * (np.arange(len(self.taps)) - len(self.taps) // 2) / self.sample_rate_hz
        bands_hz = _SLIPS_HZ, 2 * self.nominal_hz + _SLIPS_HZ
        return np.array([[np.cos(hz * rad_a_hz) @ self.taps for hz in band_hz] for band_hz in bands_hz])


def design(service_class: ServiceClass, nominal_hz: float, rate_hz: Fraction | int) -> Filter:
    if nominal_hz not in RATES_HZ:
        raise AddressError(f"a waveform PMU has filters for grids of 50 and 60 Hz, not {nominal_hz:g}")
    rates_hz = RATES_HZ[int(nominal_hz)]
    if rate_hz not in rates_hz:
        raise AddressError(
            f"at {nominal_hz:g} Hz a waveform PMU has filters for {', '.join(map(str, rates_hz))} reports a second, "
            f"not {float(rate_hz):g}; set the device's rate to one of those"
        )
    period = CYCLE * int(nominal_hz) // int(rate_hz)
    stages, spacing = _protection(period) if service_class == "P" else _measurement(period)
    taps = reduce(np.convolve, stages)
    return Filter(int(nominal_hz), taps / taps.sum(), spacing)


def _protection(period: int) -> tuple[list[Taps], int]:
    """The standard's two-cycle triangle, or as much of it as leaves 2 ms of the two periods' latency for sending."""
    if period >= CYCLE:
        return [_mean(CYCLE), _mean(CYCLE)], CYCLE // 2
    if period > CYCLE // 3:
        return [_mean(CYCLE), _mean(CYCLE // 3)], CYCLE // 20
    # Less than a cycle. Balanced harmonics reach the positive sequence only at multiples of three times nominal,
    # which the mean stops; the pair stops the image at twice nominal.
    return [_mean(CYCLE // 3), _pair(CYCLE // 4)], CYCLE // 60


def _measurement(period: int) -> tuple[list[Taps], int]:
    if period <= CYCLE // 2:  # the reporting band reaches the second harmonic, so nothing is out of band
        return [_mean(CYCLE), _mean(CYCLE // 2)], CYCLE // 2
    periods = np.linspace(-_M_PERIODS / 2, _M_PERIODS / 2, _M_PERIODS * period + 1)
    low_pass = np.sinc(2 * _M_CUTOFF * periods) * np.kaiser(len(periods), _M_KAISER_BETA)
    return [low_pass, _mean(CYCLE)], CYCLE // 2


def _mean(span: int) -> Taps:
    """By the trapezoid rule. It stops whatever has a whole number of cycles in `span` samples."""
    return np.convolve(np.ones(span), (0.5, 0.5))


def _pair(span: int) -> Taps:
    """Stops whatever has half a cycle in `span` samples."""
    return np.concatenate([[1.0], np.zeros(span - 1), [1.0]])
