"""Cuts a stream of bytes into lines, and keeps what is needed to say why none could be read."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from drivers.lines.codec import MOST_LINE_BYTES

_TEXT = bytes(range(32, 127)) + b"\t\r\n"
_RUBBISH_SHARE = 0.1
_SHOWN_BYTES = 80


class Cut(NamedTuple):
    line: bytes  # without its ending; of one that is too long, only the end
    size_bytes: int  # with its ending
    later_bytes: int  # that arrived with it, after its ending
    is_first: bool  # of a connection, so its start may be missing
    is_too_long: bool


class Splitter:
    """CR, LF and both stand for each other; any other ending must be exact."""

    def __init__(self, ending: bytes = b"\n", most_bytes: int = MOST_LINE_BYTES) -> None:
        self._ending = re.compile(re.escape(ending) if ending.strip(b"\r\n") else rb"[\r\n]")
        self._most_bytes = most_bytes
        self._kept_bytes = most_bytes + len(ending)
        self.reset()

    def reset(self) -> None:
        self._rest = b""
        self._dropped_bytes = 0
        self._is_first = True

    def feed(self, data: bytes) -> Iterator[Cut]:
        """Blank lines are left out."""
        data, start = self._rest + data, 0
        for ending in self._ending.finditer(data):
            line, size_bytes = data[start : ending.start()], self._dropped_bytes + ending.end() - start
            is_too_long = self._dropped_bytes + len(line) > self._most_bytes
            if line := line[-self._most_bytes :].strip(b"\r\n"):
                yield Cut(line, size_bytes, len(data) - ending.end(), self._is_first, is_too_long)
            start, self._dropped_bytes, self._is_first = ending.end(), 0, False
        self._rest = data[max(start, len(data) - self._kept_bytes) :]
        self._dropped_bytes += len(data) - start - len(self._rest)


class Symptoms:
    """What a serial device has sent so far, as far as it explains a lack of readings."""

    def __init__(self, ending: str = "a line feed") -> None:
        self._ending = ending
        self._heard_bytes = 0
        self._rubbish_bytes = 0
        self._complaint = ""
        self._was_good = False

    def heard(self, data: bytes) -> None:
        self._heard_bytes += len(data)
        self._rubbish_bytes += len(data.translate(None, _TEXT))

    def good_line(self) -> None:
        self._complaint, self._was_good = "", True

    def bad_line(self, line: bytes, cause: str, *, is_foreign: bool = False) -> None:
        """A foreign line, such as another NMEA sentence, says less than one that was meant for us."""
        if (shown := line[:_SHOWN_BYTES].strip()) and not (is_foreign and self._complaint):
            self._complaint = f"cannot read the line {shown.decode('latin-1')!a}: {cause}"

    def diagnosis(self) -> str:
        if not self._heard_bytes:
            return "no byte has come; check the cable, and that the device is sending"
        if self._rubbish_bytes > _RUBBISH_SHARE * self._heard_bytes:
            rubbish = "the bytes are not text; check the baud rate, and the framing, such as 8N1"
            return f"{rubbish}; {self._complaint}" if self._complaint else rubbish
        if self._complaint:
            return self._complaint
        if self._was_good:
            return "its lines were good, but they have stopped"
        return f"{self._heard_bytes} bytes have come, but no whole line; each must end with {self._ending}"
