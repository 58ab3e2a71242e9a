"""A PMU's way from its terminals to its phasors: instrument transformers, sampling on its own clock, and filters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmware_sim.clock import DeviceClock, lag
from firmware_sim.interface import Sample, Signal
from firmware_sim.waveform.estimator import POSITIVE_SEQUENCE, PhasorEstimator
from firmware_sim.waveform.filters import Filter
from firmware_sim.waveform.synthesis import PHASE_LAGS, Distortion, Synthesiser

_PHASES = "abc"


@dataclass(frozen=True, slots=True)
class WaveformChannel:
    is_voltage: bool
    phase: str | None = None  # "a", "b" or "c"; None for the positive sequence
    transformer: complex = 1  # what its CT or VT makes of a phasor of one


class MeasuringChain:
    """A Signal that stands in for `source`, at the true times of reports.

    Every channel sees all three phases of its circuit. Frequency is that of the first voltage, if there is one.
    """

    def __init__(
        self,
        source: Signal,
        channels: Sequence[WaveformChannel],
        distortion: Distortion,
        low_pass: Filter,
        clock: DeviceClock,
    ) -> None:
        self._rate_hz, self._nominal_hz, self._clock = low_pass.sample_rate_hz, low_pass.nominal_hz, clock
        synthesiser = Synthesiser(
            source,
            [channel.transformer / PHASE_LAGS[_PHASES.index(channel.phase or "a")] for channel in channels],
            distortion,
            nominal_hz=low_pass.nominal_hz,
            rate_hz=self._rate_hz,
            clock=clock,
        )
        tracked = next((number for number, channel in enumerate(channels) if channel.is_voltage), 0)
        self._estimator = PhasorEstimator(low_pass, synthesiser.samples, tracked)
        weights = [np.eye(3)[_PHASES.index(each.phase)] if each.phase else POSITIVE_SEQUENCE for each in channels]
        self._weights = np.array(weights)

    def __call__(self, time_ns: int) -> Sample:
        device_time_ns = self._clock.device_time_ns(time_ns)
        centre = (device_time_ns * self._rate_hz + 10**9 // 2) // 10**9
        phases, frequency_hz, rocof_hz_s = self._estimator.estimate(centre)
        # The estimator's angles are against the device's clock, and a Signal's are against UTC.
        to_utc = lag(self._nominal_hz, time_ns - device_time_ns)
        return Sample((phases * self._weights).sum(axis=1) * to_utc, frequency_hz, rocof_hz_s)
