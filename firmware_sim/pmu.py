"""The firmware of a PMU or concentrator that is handed its values: a clock, noise and a wire format, but no filter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from drivers.c37118 import ALL_FLOAT, Configuration, Format, FrameType, Nameplate, Stat, encode_header
from drivers.c37118.status import stat_of
from drivers.errors import AddressError
from drivers.reading import Layout, Reading, Values
from firmware_sim.clock import DeviceClock, LeapSecond, stamp_ns
from firmware_sim.interface import Signal
from firmware_sim.pmu_channels import AnalogChannel, Channel, PhasorChannel, by_station, make_block
from firmware_sim.pmu_conversation import Pmu
from firmware_sim.pmu_frames import PmuFrames
from firmware_sim.pmu_inputs import Inputs, JointSignal, Station
from firmware_sim.pmu_time_quality import clock_bits, time_quality

__all__ = ["AnalogChannel", "PhasorChannel", "PhasorPmu"]

_FLAGGED_NS = 60 * 10**9


@dataclass(frozen=True, slots=True)
class _Change:
    frames: PmuFrames
    places: NDArray[np.intp]  # of its channels, among those measured
    stations: list[int]
    at_ns: int
    flagged_from_ns: int
    announced: bool


class PhasorPmu(Pmu):
    """A channel named "STATION/NAME" goes in that station's block, and any other in that of `station`.

    A signal gives one value for each channel of its station, in their order; several stations need one each,
    by name, or a joint one. A value that an integer format cannot hold is sent as missing. A station with a clock of
    its own samples by that, and the frames leave by `clock`.
    """

    tells_lock = can_be_damaged = True

    def __init__(
        self,
        channels: Sequence[Channel],
        signal: Signal | Mapping[str, Signal] | JointSignal,
        *,
        idcode: int,
        station: str,
        nominal_hz: float,
        rate_hz: Fraction | int,
        latency_ns: int,
        clock: DeviceClock,
        rng: np.random.Generator,
        station_clocks: Mapping[str, DeviceClock] | None = None,
        polar: bool = True,
        floats: bool = True,
        integer_frequency: bool = False,  # beside float phasors: some clients cannot read a float FREQ
        version: Literal[2005, 2011] = 2011,
        optional_frames: bool = True,  # whether it answers requests for HEADER and CFG-3
        digitals: Mapping[str, bool | None] | None = None,  # first None for each that the signal gives, at its end
        nameplate: Nameplate | None = None,
    ) -> None:
        if nominal_hz not in (50, 60):
            raise AddressError(f"C37.118 has nominal frequencies of 50 and 60 Hz, not {nominal_hz:g}")
        super().__init__(rate_hz, latency_ns, clock)
        self.idcode = idcode
        self.leap_second: LeapSecond | None = None  # set it to announce one
        self._version = 1 if version == 2005 else 2
        self._has_cfg3 = optional_frames and version == 2011
        self._header = f"{station}: a PMU emulated by gridhil" if optional_frames else None
        self._station_clocks = station_clocks or {}

        form = (Format.POLAR if polar else Format(0)) | (ALL_FLOAT if floats else Format(0))
        if integer_frequency:
            form &= ~Format.FLOAT_FREQUENCY
        named, digitals, plate = {each.name: each for each in channels}, digitals or {}, nameplate or Nameplate()
        stations = by_station([*(each.name for each in channels), *digitals], station) or {station: {}}
        self.channels: dict[str, dict[str, Channel]] = {}  # by station, then by their own names
        self._stations, blocks = [], []
        for number, (name, own_names) in enumerate(stations.items(), 1):
            own = [named[each] for each in own_names if each in named]
            bits = [each for each in own_names if each in digitals]
            own_idcode = number if len(stations) > 1 else idcode
            blocks.append(make_block(name, own_idcode, own, bits, own_names, form, int(nominal_hz), plate))
            steady_bits = [bool(digitals[each]) for each in bits if digitals[each] is not None]
            own_clock = self._station_clocks.get(name, clock)
            self._stations.append(Station(name, own_clock, own, len(bits) - len(steady_bits), steady_bits))
            self.channels[name] = {own_names[each.name]: each for each in own}
        self._frames = PmuFrames(Configuration(idcode, tuple(blocks), self.rate_hz), self._version, self._has_cfg3)
        self._layout = self._frames.codec.layout
        self._inputs = Inputs(self._stations, signal, nominal_hz, rng)
        self._stats: tuple[bytes, list[int]] = b"", []
        self._coming: _Change | None = None
        self._made: _Change | None = None

    @property
    def configuration(self) -> Configuration:
        return self._frames.configuration

    def reconfigure(
        self, configuration: Configuration, at_ns: int, *, warns: bool = False, announces: bool = True
    ) -> None:
        """Send by `configuration` from a true time on. It may drop, reorder and reformat channels and stations.

        CFGCNT goes up. STAT flags the change for the minute before it if the device `warns`, else the minute
        after. If it `announces`, the new configuration goes unasked ahead of the first new data frame.
        """
        if (configuration.idcode, configuration.rate_hz) != (self.idcode, self.rate_hz):
            raise AddressError("an emulated PMU cannot change its IDCODE or its rate")
        count = (self.configuration.pmus[0].change_count + 1) % 0x10000
        pmus = tuple(replace(pmu, change_count=count) for pmu in configuration.pmus)
        frames = PmuFrames(replace(configuration, pmus=pmus), self._version, self._has_cfg3)
        measured = {name: place for place, name in enumerate(_full_names(self._layout))}
        try:
            places = np.array([measured[name] for name in _full_names(frames.codec.layout)])
        except KeyError as error:
            raise AddressError(f'the PMU does not measure "{error.args[0]}"') from None
        stations = [self._layout.channels[measured[f"{pmu.station}/FREQ"]].station for pmu in pmus]
        self._coming = _Change(frames, places, stations, at_ns, at_ns - _FLAGGED_NS * warns, announces)

    def clocks(self, station: str | None) -> list[DeviceClock]:
        if station is None:
            return [self.clock, *self._station_clocks.values()]
        return [self._station_clocks.get(station, self.clock)]

    def greeting(self, now_ns: int) -> bytes:
        return self._frames.greeting(*self._stamp(now_ns + self.clock.offset_ns))

    def configuration_frame(self, kind: FrameType, now_ns: int) -> bytes:
        return self._frames.describe(kind, *self._stamp(now_ns + self.clock.offset_ns))

    def header_frame(self, now_ns: int) -> bytes:
        if self._header is None:
            return b""
        timestamp_ns, _ = self._stamp(now_ns + self.clock.offset_ns)
        return encode_header(self.idcode, self._header, timestamp_ns, version=self._version)

    def measure(self, index: int) -> Reading:
        timestamp_ns = stamp_ns(index, self.rate_hz)
        send_ns = self.clock.true_time_ns(timestamp_ns) + self.latency_ns
        return Reading(timestamp_ns, send_ns, *self._inputs.measure(timestamp_ns), self._layout)

    def encode(self, reading: Reading) -> bytes:
        if reading.quality != self._stats[0]:
            self._stats = reading.quality, list(map(stat_of, reading.quality))
        send_ns, values, stats, news = reading.arrival_ns, reading.values, self._stats[1], b""
        if any(reading.quality):
            stats = [
                stat | clock_bits(each.clock.state(reading.timestamp_ns), self._version) if each.clock.faults else stat
                for stat, each in zip(stats, self._stations, strict=True)
            ]
        if self._coming or self._made:
            news, values, stats = self._changed(send_ns, values, stats)
        timestamp_ns, time_flags = self._stamp(reading.timestamp_ns)
        return news + self.damaged(self._frames.encode(timestamp_ns, values, stats, time_flags), send_ns)

    def _changed(self, send_ns: int, values: Values, stats: list[int]) -> tuple[bytes, Values, list[int]]:
        """What goes ahead of the frame, and its content under the configuration of the moment."""
        news = b""
        if (coming := self._coming) and send_ns >= coming.at_ns:
            self._coming, self._made, self._frames = None, coming, coming.frames
            news = self.greeting(send_ns) if coming.announced else b""
        if self._made:
            values, stats = values[self._made.places], [stats[station] for station in self._made.stations]
        if any(each and 0 <= send_ns - each.flagged_from_ns < _FLAGGED_NS for each in (self._coming, self._made)):
            stats = [stat | Stat.CONFIGURATION_CHANGE.value for stat in stats]
        return news, values, stats

    def _stamp(self, device_time_ns: int) -> tuple[int, int]:
        """The timestamp to send, and the time flags."""
        quality = time_quality(self.clock.state(device_time_ns)) if self.clock.faults else 0
        if self.leap_second is None:
            return device_time_ns, quality
        timestamp_ns, leap_flags = self.leap_second.stamp(device_time_ns)
        return timestamp_ns, leap_flags | quality


def _full_names(layout: Layout) -> list[str]:
    return [f"{layout.stations[channel.station].name}/{channel.name}" for channel in layout.channels]
