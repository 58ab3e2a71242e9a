"""The part that all instruments of plain values share: sensors, sampled together on the device's clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from drivers.reading import Channel, Kind, Layout, Quality, Reading, Station
from firmware_sim.clock import DeviceClock, stamp_ns
from firmware_sim.interface import Firmware, Signal
from firmware_sim.sensor import Sensor


@dataclass(frozen=True)
class Acquisition:
    """The signal gives primary values in the order of `sensors`; readings carry secondary ones."""

    sensors: Mapping[str, Sensor]
    signal: Signal
    rate_hz: Fraction | int
    latency_ns: int
    clock: DeviceClock
    rng: np.random.Generator


class Sampler(Firmware):
    """A subclass adds a wire format. A saturated channel reads as an infinity of its sign."""

    def __init__(self, acquisition: Acquisition) -> None:
        super().__init__(acquisition.rate_hz, acquisition.latency_ns, acquisition.clock)
        self.names = tuple(acquisition.sensors)
        self._acquisition = acquisition
        self._layout = Layout(tuple(Channel(name, Kind.ANALOG) for name in self.names), (Station(""),), self.rate_hz)

    def measure(self, index: int) -> Reading:
        acquisition, timestamp_ns = self._acquisition, stamp_ns(index, self.rate_hz)
        true_ns = self.clock.true_time_ns(timestamp_ns)
        primaries = acquisition.signal(true_ns).values.real.tolist()
        values = [
            sensor.measure(primary, true_ns, acquisition.rng)
            for sensor, primary in zip(acquisition.sensors.values(), primaries, strict=True)
        ]
        quality = bytes([0 if self.clock.is_locked(timestamp_ns) else Quality.UNSYNCHRONISED])
        return Reading(timestamp_ns, true_ns + self.latency_ns, np.array(values, np.complex128), quality, self._layout)
