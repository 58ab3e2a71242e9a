"""Holds every reading of a device under test to its reference. It runs in the recorder's thread."""

import cmath
import math
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from drivers.reading import UNUSABLE, Reading
from firmware_sim.interface import Signal
from hil.loop.channel_map import ChannelMap
from hil.loop.channels import Feed, Measurement
from hil.loop.delay import FAR_NS

_PATIENCE_NS = 2 * FAR_NS  # for the trusted device's frame of the same time
_MOST_KEPT = 50_000


class Comparison(NamedTuple):
    """A row of the table `comparisons`. Each error is the worst over the device's channels, or None."""

    device: int
    timestamp_ns: int
    usable: bool
    tve: float | None
    tve_channel: str | None
    frequency_error_hz: float | None
    rocof_error_hz_s: float | None
    dc_error: float | None
    dc_error_channel: str | None


class _Value(NamedTuple):
    """In volts, amps or watts. NaN is not known."""

    value: complex
    frequency_hz: float
    rocof_hz_s: float


_UNKNOWN = _Value(math.nan, math.nan, math.nan)

Truths = Callable[[Feed, Measurement], Signal | None]
"""The stated or simulated truth of one measurement, in volts, amps or watts, if there is one."""


class _Reader:
    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self._channels: ChannelMap | None = None

    def period_ns(self, reading: Reading) -> float:
        return 1e9 / float(reading.layout.rate_hz or self.feed.rate_hz)

    def channels(self, reading: Reading) -> ChannelMap:
        if self._channels is None or self._channels.layout is not reading.layout:
            self._channels = ChannelMap(self.feed, reading.layout)
        return self._channels

    def values(self, reading: Reading, time_ns: int) -> list[_Value]:
        channels = self.channels(reading)
        columns = self.feed.measurements, channels.measure(reading, time_ns).tolist(), channels.frequencies(reading)
        return [_Value(value * each.base, *moving) for each, value, moving in zip(*columns, strict=True)]


class Examiner:
    def __init__(self, feeds: Sequence[Feed], examined: Sequence[int], trusted: int | None, truths: Truths) -> None:
        self._readers = [_Reader(feed) for feed in feeds]
        self._trusted = trusted
        self._trusted_readings: list[Reading] = []
        self._trusted_rows = (
            {} if trusted is None else {each.quantity: row for row, each in enumerate(feeds[trusted].measurements)}
        )
        self._signals = {n: [truths(feeds[n], each) for each in feeds[n].measurements] for n in examined}
        self._waiting: Mapping[int, deque[Reading]] = {device: deque() for device in examined}
        self._heard_until_ns = 0

    def hear(self, device: int, reading: Reading) -> None:
        self._heard_until_ns = max(self._heard_until_ns, reading.arrival_ns)
        if device == self._trusted:
            insort(self._trusted_readings, reading, key=_stamp_ns)
        if device in self._waiting:
            self._waiting[device].append(reading)

    def comparisons(self, *, final: bool) -> Iterator[Comparison]:
        """Of the readings whose reference has come, or never will."""
        for device, waiting in self._waiting.items():
            while waiting and (final or self._is_ready(waiting[0])):
                yield self._compare(device, waiting.popleft())
        oldest_ns = self._heard_until_ns - 2 * _PATIENCE_NS
        self._trusted_readings = [each for each in self._trusted_readings if each.arrival_ns > oldest_ns][-_MOST_KEPT:]

    def _is_ready(self, reading: Reading) -> bool:
        return self._trusted is None or self._heard_until_ns - reading.arrival_ns > _PATIENCE_NS

    def _compare(self, device: int, reading: Reading) -> Comparison:
        reader, stamp_ns = self._readers[device], reading.timestamp_ns
        own = reader.values(reading, stamp_ns)
        tves: list[tuple[float, str]] = []
        dc_errors: list[tuple[float, str]] = []
        frequency_errors, rocof_errors = [], []
        for measurement, read, true in zip(reader.feed.measurements, own, self._truths(device, reading), strict=True):
            is_phasor = measurement.quantity.is_phasor
            if size := max(abs(true.value), measurement.floor):
                (tves if is_phasor else dc_errors).append((abs(read.value - true.value) / size, measurement.label))
            if is_phasor and cmath.isfinite(read.value) and cmath.isfinite(true.value):
                frequency_errors.append((abs(read.frequency_hz - true.frequency_hz), ""))
                rocof_errors.append((abs(read.rocof_hz_s - true.rocof_hz_s), ""))
        usable = (
            all(cmath.isfinite(each.value) for each in own) and not reader.channels(reading).flags(reading) & UNUSABLE
        )
        moving = _worst(frequency_errors)[0], _worst(rocof_errors)[0]
        return Comparison(device, stamp_ns, usable, *_worst(tves), *moving, *_worst(dc_errors))

    def _truths(self, device: int, reading: Reading) -> Iterator[_Value]:
        reader = self._readers[device]
        trusted = None if device == self._trusted else self._trusted_values(reading, reader.period_ns(reading))
        for measurement, signal in zip(reader.feed.measurements, self._signals[device], strict=True):
            if device != self._trusted and measurement.quantity in self._trusted_rows:
                yield trusted[self._trusted_rows[measurement.quantity]] if trusted else _UNKNOWN
            elif signal is not None:
                sample = signal(reading.timestamp_ns)
                yield _Value(complex(sample.values[0]), sample.frequency_hz, sample.rocof_hz_s)
            else:
                yield _UNKNOWN

    def _trusted_values(self, reading: Reading, period_ns: float) -> list[_Value] | None:
        """From the trusted device's frame within half a period of the faster of the two, turned to the same time."""
        if self._trusted is None or not self._trusted_readings:
            return None
        stamp_ns, reader = reading.timestamp_ns, self._readers[self._trusted]
        after = bisect_left(self._trusted_readings, stamp_ns, key=_stamp_ns)
        neighbours = self._trusted_readings[max(after - 1, 0) : after + 1]
        closest = min(neighbours, key=lambda each: abs(each.timestamp_ns - stamp_ns))
        if 2 * abs(closest.timestamp_ns - stamp_ns) > min(period_ns, reader.period_ns(closest)):
            return None
        return reader.values(closest, stamp_ns)


def _stamp_ns(reading: Reading) -> int:
    return reading.timestamp_ns


def _worst(errors: Sequence[tuple[float, str]]) -> tuple[float | None, str | None]:
    return max((each for each in errors if math.isfinite(each[0])), default=(None, None))
