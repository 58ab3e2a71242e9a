"""Turns the lines that a rig describes into readings."""

from collections.abc import Callable

import numpy as np

from drivers.errors import FormatError
from drivers.interface import Decoder, FrameCounts
from drivers.lines.codec import MOST_LINE_BYTES
from drivers.lines.description import Description, Report
from drivers.lines.splitter import Cut, Splitter
from drivers.lines.symptoms import Symptoms
from drivers.reading import Channel, Kind, Layout, Quality, Reading, Station, TimeSource

_ADAPTER_NS = 16_000_000  # how long an FTDI adapter holds bytes back, unless told otherwise


class DescribedDecoder(Decoder):
    """`wire_time_ns` says how long a number of bytes takes on the port, for lines that bear no time."""

    def __init__(self, description: Description, wire_time_ns: Callable[[int], int]) -> None:
        self.counts = FrameCounts()
        self._description = description
        self._wire_time_ns = wire_time_ns
        self._splitter = Splitter(description.ending)
        self._symptoms = Symptoms(repr(description.ending.decode()))
        channels = tuple(Channel(name, Kind.ANALOG) for name in description.channels)
        self._layout = Layout(channels, (Station("front end"),))
        self._disowned = bytes([Quality.UNSYNCHRONISED if description.has_time else Quality.INVALID])
        self._latest_ns = 0

    def reset(self) -> None:
        self._splitter.reset()

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        self._symptoms.heard(data)
        readings = []
        for cut in self._splitter.feed(data):
            if report := self._read(cut, arrival_ns):
                readings.append(self._reading(report, cut, arrival_ns))
            else:
                self.counts.skipped_bytes += cut.size_bytes
        self.counts.frames += len(readings)
        return readings

    def diagnosis(self) -> str:
        return self._symptoms.diagnosis()

    def _read(self, cut: Cut, arrival_ns: int) -> Report | None:
        description, line = self._description, cut.line
        if description.checksum and description.prefix.startswith((b"$", b"!")):
            # Such a mark starts a sentence wherever it is, so the line after one that was cut short is not lost.
            start = max(line.rfind(description.prefix), 0)
            self.counts.bad_frames += start > 0 and line.startswith(description.prefix)
            self.counts.skipped_bytes += start
            cut = cut._replace(is_too_long=cut.is_too_long and not start)
            line = line[start:]
        if cut.is_first and not description.checksum:
            return None  # the end of "123.4" is a good number too
        if not line.startswith(description.prefix):
            if not cut.is_first:
                self._symptoms.bad_line(
                    line, f"it does not start with {description.prefix.decode()!r}", is_foreign=True
                )
            return None
        try:
            if cut.is_too_long:
                raise FormatError(f"it is longer than {MOST_LINE_BYTES} bytes")
            report = description.decode(line, arrival_ns)
        except FormatError as error:
            if not cut.is_first:
                self.counts.bad_frames += 1
                self._symptoms.bad_line(line, str(error))
            return None
        self._symptoms.good_line()
        return report

    def _reading(self, report: Report, cut: Cut, arrival_ns: int) -> Reading:
        values, quality = np.array(report.values, complex), b"\0" if report.is_good else self._disowned
        if report.timestamp_ns is not None:
            return Reading(report.timestamp_ns, arrival_ns, values, quality, self._layout)
        # The line began this long ago at the baud rate. A USB or network port may be faster, so it is in the bound too.
        wire_ns = self._wire_time_ns(cut.size_bytes + cut.later_bytes)
        self._latest_ns = max(arrival_ns - wire_ns, self._latest_ns + 1)
        error_ns = wire_ns + _ADAPTER_NS
        return Reading(self._latest_ns, arrival_ns, values, quality, self._layout, TimeSource.HOST, error_ns)
