"""Stands in for a device that has no wire format of its own: it sends its values as records, over a socket."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from drivers.interface import Now
from drivers.reading import Channel, Kind, Layout, Reading, Station
from drivers.records import FREQUENCY, Value, encode_record
from firmware_sim.clock import DeviceClock, lag, stamp_ns
from firmware_sim.interface import Firmware, Signal
from firmware_sim.pacer import Pacer
from firmware_sim.serial_ends import SocketEnd

SCHEME = "emulated://"


@dataclass(frozen=True, slots=True)
class StandInChannel:
    name: str
    is_phasor: bool
    noise: float  # one sigma, as a fraction of the reading
    noise_floor: float


class StandIn(Firmware):
    """With phasors it reports their frequency too."""

    def __init__(
        self,
        channels: Sequence[StandInChannel],
        signal: Signal,
        *,
        nominal_hz: float,
        rate_hz: Fraction,
        latency_ns: int,
        clock: DeviceClock,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(rate_hz, latency_ns, clock)
        self._signal = signal
        self._rng = rng
        self._is_phasor = np.array([channel.is_phasor for channel in channels])
        self._noise = np.array([channel.noise for channel in channels])
        self._noise_floor = np.array([channel.noise_floor for channel in channels])
        self._nominal_hz = nominal_hz
        laid_out = [Channel(each.name, Kind.PHASOR if each.is_phasor else Kind.ANALOG) for each in channels]
        if self._is_phasor.any() and all(channel.name != FREQUENCY for channel in channels):
            laid_out.append(Channel(FREQUENCY, Kind.FREQUENCY, "Hz"))
        self._layout = Layout(tuple(laid_out), (Station("", nominal_hz=nominal_hz),), self.rate_hz)

    def measure(self, index: int) -> Reading:
        timestamp_ns = stamp_ns(index, self.rate_hz)
        true_ns = self.clock.true_time_ns(timestamp_ns)
        sample, turns = self._signal(true_ns), lag(self._nominal_hz, timestamp_ns - true_ns) ** self._is_phasor
        real, imaginary = self._rng.standard_normal((2, len(self._noise)))
        sigmas = self._noise * np.maximum(np.abs(sample.values), self._noise_floor)
        values = sample.values * turns + sigmas * (real + 1j * imaginary * self._is_phasor)
        values = np.append(values, sample.frequency_hz)[: len(self._layout.channels)]
        return Reading(timestamp_ns, self.send_time_ns(index), values, b"\0", self._layout)

    def encode(self, reading: Reading) -> bytes:
        values: dict[str, Value] = {
            channel.name: value if channel.kind is Kind.PHASOR else value.real
            for channel, value in zip(self._layout.channels, reading.values.tolist(), strict=True)
        }
        return encode_record(reading.timestamp_ns, values)


class StandInServer:
    def __init__(self, firmware: Firmware, now: Now, host: str, port: int) -> None:
        self._firmware = firmware
        self._now = now
        self._end = SocketEnd(host, port, lambda data: None)
        self._pacer: Pacer | None = None
        self._address = ""

    async def start(self) -> str:
        if self._pacer is None:
            self._address = SCHEME + (await self._end.open()).partition("://")[2]
            self._pacer = Pacer(self._firmware, self._now, lambda report, send_ns: self._end.write(report))
        return self._address

    async def stop(self) -> None:
        pacer, self._pacer = self._pacer, None
        if pacer is not None:
            pacer.close()
        await self._end.close()
