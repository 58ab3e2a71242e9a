"""The firmware of a PMU that is handed its phasors: a clock, noise and a wire format, but no filter."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from drivers import c37118
from drivers.c37118 import Configuration, DataCodec, Format, FrameType, PmuConfiguration, Stat
from drivers.errors import AddressError
from drivers.reading import Quality, Reading
from firmware_sim.clock import DeviceClock, stamp_ns
from firmware_sim.interface import Signal
from firmware_sim.pmu_conversation import Pmu

_PHUNITS_A_UNIT = 100_000
_CLOCK_FAULT = 15


@dataclass(frozen=True, slots=True)
class PhasorChannel:
    name: str
    unit: str  # "V" or "A"
    full_scale: float  # the largest magnitude that the integer formats must carry
    noise: float = 0.0  # one sigma of each part, as a share of the magnitude or of the floor, if larger
    noise_floor: float = 0.0

    def __post_init__(self) -> None:
        if self.unit not in ("V", "A"):
            raise AddressError(f'phasor "{self.name}": the unit must be "V" or "A", not "{self.unit}"')
        if not all(0 <= value < math.inf for value in (self.full_scale, self.noise, self.noise_floor)):
            raise AddressError(f'phasor "{self.name}": full scale and noise must be finite and not negative')


class PhasorPmu(Pmu):
    """The signal gives one phasor a channel. One that an integer format cannot hold is sent as missing."""

    def __init__(
        self,
        channels: Sequence[PhasorChannel],
        signal: Signal,
        *,
        idcode: int,
        station: str,
        nominal_hz: float,
        rate_hz: Fraction | int,
        latency_ns: int,
        clock: DeviceClock,
        rng: np.random.Generator,
        polar: bool = True,
        floats: bool = True,
        integer_frequency: bool = False,  # beside float phasors: some clients cannot read a float FREQ
    ) -> None:
        if nominal_hz not in (50, 60):
            raise AddressError(f"C37.118 has nominal frequencies of 50 and 60 Hz, not {nominal_hz:g}")
        super().__init__(rate_hz, latency_ns, clock)
        self.idcode = idcode
        self._signal = signal
        self._rng = rng
        self._noises = [(channel.noise, channel.noise_floor) for channel in channels]
        # Sampling early gives the off-nominal part of the lag; this is the nominal part.
        self._clock_turn = cmath.rect(1, -math.tau * (int(nominal_hz) * clock.offset_ns % 10**9) / 1e9)
        self._stats = [0 if clock.locked else int(Stat.SYNC_LOST)]
        self._quality = bytes([0 if clock.locked else Quality.UNSYNCHRONISED])
        self._time_flags = _time_quality(clock)

        most_counts = 0xFFFF if polar else 0x7FFF
        phasors = tuple(
            c37118.PhasorChannel(each.name, each.unit, 1.0 if floats else _step(each.full_scale, most_counts))
            for each in channels
        )
        self._limits = None if floats else most_counts * np.array([phasor.scale for phasor in phasors])
        form = (Format.POLAR if polar else Format(0)) | (c37118.ALL_FLOAT if floats else Format(0))
        if integer_frequency:
            form &= ~Format.FLOAT_FREQUENCY
        block = PmuConfiguration(station, idcode, phasors, format=form, nominal_hz=int(nominal_hz))
        self.configuration = Configuration(idcode, (block,), self.rate_hz)
        c37118.encode_configuration(self.configuration, 0)  # refuses what the wire cannot carry
        self._codec = DataCodec(self.configuration)

    def greeting(self, now_ns: int) -> bytes:
        return self.configuration_frame(FrameType.CFG2, now_ns)

    def configuration_frame(self, kind: FrameType, now_ns: int) -> bytes:
        return c37118.encode_configuration(
            self.configuration, now_ns + self.clock.offset_ns, kind=kind, time_flags=self._time_flags
        )

    def header_frame(self, now_ns: int) -> bytes:
        text = f"{self.configuration.pmus[0].station}: a PMU emulated by gridhil"
        return c37118.encode_header(self.idcode, text, now_ns + self.clock.offset_ns)

    def measure(self, index: int) -> Reading:
        timestamp_ns = stamp_ns(index, self.rate_hz)
        sample = self._signal(self.clock.true_time_ns(timestamp_ns))
        # A PMU has so few channels that plain Python is quicker than NumPy.
        draws = self._rng.standard_normal(2 * len(self._noises)).view(np.complex128).tolist()
        phasors = [
            phasor * self._clock_turn + noise * max(abs(phasor), floor) * draw
            for phasor, (noise, floor), draw in zip(sample.values.tolist(), self._noises, draws, strict=True)
        ]
        values = np.array([*phasors, sample.frequency_hz, sample.rocof_hz_s], np.complex128)
        return Reading(timestamp_ns, self.send_time_ns(index), values, self._quality, self._codec.layout)

    def encode(self, reading: Reading) -> bytes:
        values = reading.values
        if self._limits is not None:
            values = values.copy()
            values[:-2][np.abs(values[:-2]) > self._limits] = np.nan
        return self._codec.encode(reading.timestamp_ns, values, self._stats, time_flags=self._time_flags)


def _step(full_scale: float, most_counts: int) -> float:
    """The finest step that PHUNIT can state and that still reaches full scale."""
    return max(1, math.ceil(full_scale * _PHUNITS_A_UNIT / most_counts)) / _PHUNITS_A_UNIT


def _time_quality(clock: DeviceClock) -> int:
    """Zero when locked; else the least n from 1 to 11 for which the error is within 10^(n-1) ns."""
    if clock.locked:
        return 0
    return next((code for code in range(1, 12) if abs(clock.offset_ns) <= 10 ** (code - 1)), _CLOCK_FAULT)
