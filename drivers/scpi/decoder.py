"""Turns the records of a meter's answers into readings."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.envelope import Unwrapper
from drivers.errors import FormatError
from drivers.interface import FrameCounts
from drivers.reading import Channel, Kind, Layout, Quality, Reading, Station, TimeSource
from drivers.scpi.program import ARM, Function, Program
from drivers.scpi.records import MOST_RECORD_BYTES, Record, Topic
from drivers.scpi.syntax import parse_numbers, shown
from drivers.scpi.timing import MeterClock, PulseCount, Stamp, host_stamp

_STATIONS = (Station("meter"),)


class MeterDecoder:
    """`fields` names the values of an answer. Without it, the first answer says how many there are."""

    def __init__(self, program: Program, fields: Sequence[str] = ()) -> None:
        self.counts = FrameCounts()
        self.identity = ""
        self.function: Function | None = None
        self.fields = tuple(fields)
        self._program = program
        self._layout: Layout | None = None
        self._troubles: dict[str, tuple[int, str]] = {}  # of each kind: how many, and the last
        self._complaint = ""
        self._wants_arming = False
        self.reset()

    def reset(self) -> None:
        self._unwrapper = Unwrapper(self.counts, MOST_RECORD_BYTES)
        self._quality = Quality(0)
        self._clock = MeterClock()
        self._start_count()

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        readings = []
        for content in self._unwrapper.feed_with_gaps(data):
            if content is None:
                self._miss("the record of an answer is damaged")
                continue
            try:
                readings += self._read(Record.decode(content), arrival_ns)
            except FormatError as error:
                self.counts.bad_frames += 1
                self.counts.skipped_bytes += len(content)
                self._miss(str(error))
        self.counts.frames += len(readings)
        return readings

    def requests(self, now_ns: int) -> list[bytes]:
        wanted, self._wants_arming = self._wants_arming, False
        return [ARM.encode()] if wanted else []

    def farewell(self, now_ns: int) -> list[bytes]:
        return []

    def diagnosis(self) -> str:
        if self._complaint:
            return self._complaint
        if self.identity and self._program.time_source is TimeSource.PPS:
            return "the meter waits for a pulse; check the PPS cable at its Ext Trig input"
        return "no reading has come"

    def particulars(self) -> dict[str, str]:
        told = {"identity": self.identity} if self.identity else {}
        if self._clock.lag:
            told["clock"] = f"{-self._clock.lag.middle_ns / 1e9:+.3f} s from the host's, which is taken out"
        if self._count and self._count.lag:
            told["pulse"] = f"samples are ready {self._count.lag.most_ns / 1e6:+.0f} ms from their time, by the host"
        return told | {kind: f"{count}; the last: {last}" for kind, (count, last) in self._troubles.items()}

    def _miss(self, cause: str) -> None:
        self._note("bad answers", cause)
        self._lose_count(cause)

    def _read(self, record: Record, arrival_ns: int) -> list[Reading]:
        match record.topic:
            case Topic.IDENTITY:
                self.identity = record.text
            case Topic.FUNCTION:
                self.function = Function.of(record.text)
            case Topic.ARMED:
                self._start_count()
            case Topic.ERROR:
                self._quality = Quality.SUSPECT
                self._note("errors", f"the meter reports {record.text}")
            case Topic.ANSWER:
                try:
                    readings = [self._reading(*sample, arrival_ns) for sample in self._samples(record)]
                except FormatError as error:
                    raise FormatError(f"cannot read the answer {shown(record.text)}: {error}") from None
                if readings:
                    self._quality = Quality(0)
                return readings
        return []

    def _samples(self, answer: Record) -> list[tuple[list[float], Stamp]]:
        numbers = parse_numbers(answer.text)
        if self._program.time_source is TimeSource.HOST:
            return [(numbers, host_stamp(answer))]
        if self._program.time_source is TimeSource.DEVICE:
            if len(numbers) < 3:
                raise FormatError("it has no timestamp")
            return [(numbers[:-2], self._clock.stamp(answer, *numbers[-2:]))]
        if self._count is not None:
            try:
                stamps = self._count.stamps(answer, len(numbers))
                return [([number], stamp) for number, stamp in zip(numbers, stamps, strict=True)]
            except FormatError as error:
                self.counts.bad_frames += 1
                self._lose_count(str(error))
        return [([number], Stamp(answer.asked_ns, TimeSource.HOST, None)) for number in numbers[-1:]]

    def _reading(self, numbers: list[float], stamp: Stamp, arrival_ns: int) -> Reading:
        layout = self._layout_for(len(numbers))
        for name, number in zip(self.fields, numbers, strict=True):
            if math.isinf(number):
                self._note("overloads", f'"{name}" is beyond the range')
        values = np.array([number if math.isfinite(number) else math.nan for number in numbers], complex)
        quality = self._quality | (Quality.UNSYNCHRONISED if stamp.error_ns is None else 0)
        return Reading(stamp.time_ns, arrival_ns, values, bytes([quality]), layout, stamp.source, stamp.error_ns)

    def _layout_for(self, count: int) -> Layout:
        if not count:
            raise FormatError("it is empty")
        if not self.fields:
            self.fields = ("value",) if count == 1 else tuple(f"value{n + 1}" for n in range(count))
        if count != len(self.fields):
            raise FormatError(f"it has {count} values, not {len(self.fields)}; name each of them in `fields`")
        if self._layout is None:
            channels = tuple(Channel(name, Kind.ANALOG, self._program.unit) for name in self.fields)
            self._layout = Layout(channels, _STATIONS, self._program.rate_hz)
        return self._layout

    def _start_count(self) -> None:
        self._count = PulseCount(self._program) if self._program.time_source is TimeSource.PPS else None
        self._wants_arming = False

    def _lose_count(self, cause: str) -> None:
        if self._count is not None:
            self._count, self._wants_arming = None, True
            self._note("lost counts", cause)

    def _note(self, kind: str, what: str) -> None:
        self._troubles[kind] = self._troubles.get(kind, (0, ""))[0] + 1, what
        self._complaint = what
