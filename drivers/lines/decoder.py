"""Finds the front end's lines in a stream of bytes, and turns them into readings."""

import math
import re

import numpy as np

from drivers.errors import FormatError
from drivers.interface import Decoder, FrameCounts
from drivers.lines.codec import MOST_LINE_BYTES, Status, check_names, decode_line
from drivers.lines.symptoms import Symptoms
from drivers.reading import Channel, Kind, Layout, Quality, Reading, Station

_PIECES = re.compile(rb"\$[^$\n]*\n?|[^$\n]+\n?|\n")  # cut before each $ and after each line feed
_LINE_TAIL = re.compile(rb"\*[0-9A-Fa-f]{4}\r?\n\Z")
_ADVICE = "; if the device has a format of its own, describe it in the rig's line table, or try hil probe"
_QUALITY = {
    Status.LOCKED: bytes([0]),
    Status.UNLOCKED: bytes([Quality.UNSYNCHRONISED]),
    Status.FAULT: bytes([Quality.INVALID]),
}
_STATIONS = (Station("front end"),)


class LineDecoder(Decoder):
    def __init__(self) -> None:
        self.counts = FrameCounts()
        self._names: tuple[str, ...] = ()
        self._layout = Layout((), _STATIONS)
        self._symptoms = Symptoms()
        self.reset()

    def reset(self) -> None:
        self._line = b""  # capped
        self._line_bytes = 0
        self._joining = True

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        self._symptoms.heard(data)
        readings = []
        for piece in _PIECES.findall(data):
            if piece.startswith(b"$") and self._line:
                self._discard("the next $ came before its line feed")
            self._line += piece[: MOST_LINE_BYTES - len(self._line)]
            self._line_bytes += len(piece)
            if piece.endswith(b"\n"):
                try:
                    readings.append(self._read(arrival_ns))
                except FormatError as error:
                    self._discard(str(error))
        return readings

    def diagnosis(self) -> str:
        return self._symptoms.diagnosis()

    def _read(self, arrival_ns: int) -> Reading:
        if self._line_bytes > MOST_LINE_BYTES:
            raise FormatError(f"it is longer than {MOST_LINE_BYTES} bytes")
        line = decode_line(self._line)
        if line.names != self._names:
            check_names(line.names)
            self._names = line.names
            self._layout = Layout(tuple(Channel(name, Kind.ANALOG) for name in line.names), _STATIONS)
        values = np.array([value if math.isfinite(value) else math.nan for value in line.values], complex)
        self.counts.frames += 1
        self._symptoms.good_line()
        self._next_line()
        return Reading(line.timestamp_ns, arrival_ns, values, _QUALITY[line.status], self._layout)

    def _discard(self, cause: str) -> None:
        has_start = self._line.startswith(b"$")
        if has_start or not self._joining:
            # Other text, such as a boot message, was never a frame.
            self.counts.bad_frames += bool(has_start or _LINE_TAIL.search(self._line))
            self._symptoms.bad_line(self._line, cause if self._line.startswith(b"$DC,") else cause + _ADVICE)
        self.counts.skipped_bytes += self._line_bytes
        self._next_line()

    def _next_line(self) -> None:
        self._line, self._line_bytes, self._joining = b"", 0, False
