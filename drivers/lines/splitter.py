"""Cuts a stream of bytes into lines."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from drivers.lines.codec import MOST_LINE_BYTES


class Cut(NamedTuple):
    line: bytes  # without its ending; of one that is too long, only the end
    size_bytes: int  # with its ending
    later_bytes: int  # that arrived with it, after its ending
    is_first: bool  # of a connection, so its start may be missing
    is_too_long: bool


class Splitter:
    """CR, LF and both stand for each other; any other ending must be exact."""

    def __init__(self, ending: bytes = b"\n") -> None:
        self._ending = re.compile(re.escape(ending) if ending.strip(b"\r\n") else rb"[\r\n]")
        self._kept_bytes = MOST_LINE_BYTES + len(ending)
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
            is_too_long = self._dropped_bytes + len(line) > MOST_LINE_BYTES
            if line := line[-MOST_LINE_BYTES:].strip(b"\r\n"):
                yield Cut(line, size_bytes, len(data) - ending.end(), self._is_first, is_too_long)
            start, self._dropped_bytes, self._is_first = ending.end(), 0, False
        self._rest = data[max(start, len(data) - self._kept_bytes) :]
        self._dropped_bytes += len(data) - start - len(self._rest)
