"""How an emulated device is wired to what it measures, and the keys that all emulators share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from pydantic import Field

from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Signal
from firmware_sim.pmu_inputs import JointSignal
from hil.inputs.tables import Table
from hil.inputs.units import Elapsed, Nanoseconds
from hil.loop.channels import Measurement, Tap


class EmulatorTable(Table):
    latency_ns: Elapsed = Field(0, alias="latency")
    clock_offset_ns: Nanoseconds = Field(0, alias="clock_offset")
    port: int = Field(0, ge=0, le=65535)  # 0 takes a free one


@dataclass(frozen=True)
class Hookup:
    name: str
    taps: tuple[tuple[Measurement, Tap], ...]
    signal_of: Callable[[Sequence[str]], Signal]  # for some of the channels: their values in the device's own units
    joint_signal_of: Callable[[Sequence[Sequence[str]]], JointSignal]  # for each station its channels, phasors first
    full_scales: tuple[float, ...]  # a range that holds each tap's signal with room to spare
    rate_hz: Fraction
    nominal_hz: float
    ideal: bool  # no noise and no sensor errors, whatever the device's table says
    rng: np.random.Generator

    @property
    def signal(self) -> Signal:
        """One value a tap."""
        return self.signal_of([tap.channel for _, tap in self.taps])

    def noise(self, measurement: Measurement, stated: float | None) -> float:
        """One sigma, as a fraction of the reading. Unless told, a device is as noisy as its accuracy allows."""
        return 0.0 if self.ideal else (measurement.accuracy if stated is None else stated) / 3

    def clock(self, offset_ns: int) -> DeviceClock:
        return DeviceClock(0 if self.ideal else offset_ns)
