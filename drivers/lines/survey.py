"""Works out a description from a few lines of an unknown device, where they leave no doubt."""

import re
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

from drivers.errors import FormatError
from drivers.interface import Decoder, FrameCounts
from drivers.lines.checksums import KINDS, Checksum
from drivers.lines.decoder import LineDecoder
from drivers.lines.description import NUMBER
from drivers.lines.splitter import Splitter
from drivers.reading import Reading
from drivers.timestamps import TimeFormat

_LINES = 3
_NEAR_NS = 86_400 * 10**9
_CHECKSUM = re.compile(rb"\*[0-9A-Fa-f]{1,8}\Z")
_LABELLED = re.compile(rf"([A-Za-z]\w*)([=:] ?){NUMBER.pattern}( ?[A-Za-z%]*)")
_RESERVED = re.compile(r"status|(?:date|time)(?:\d|_[mun]s)?")


class SurveyDecoder(Decoder):
    """Reads our own format, or else whatever `describe` makes of the lines. `decoder_for` takes those rig keys."""

    def __init__(self, decoder_for: Callable[[dict[str, Any]], Decoder]) -> None:
        self.counts = FrameCounts()
        self.keys: dict[str, Any] | None = None
        self.lines: deque[bytes] = deque(maxlen=_LINES)
        self._decoder_for = decoder_for
        self._decoder: Decoder = LineDecoder()
        self._decoder.counts = self.counts
        self._splitter = Splitter()

    def reset(self) -> None:
        self._splitter.reset()
        self._decoder.reset()

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        readings = self._decoder.feed(data, arrival_ns)
        if self.keys or self.counts.frames:
            return readings
        for cut in self._splitter.feed(data):
            if not (cut.is_first or cut.is_too_long or cut.line.startswith(b"$DC,")):
                self.lines.append(cut.line)
                if len(self.lines) == _LINES and (keys := describe(self.lines, arrival_ns)):
                    self.keys, self._decoder = keys, self._decoder_for(keys)
                    self.counts.bad_frames = self.counts.skipped_bytes = 0
                    self._decoder.counts = self.counts
                    return self._decoder.feed(b"\n" + data[len(data) - cut.later_bytes :], arrival_ns)
        return []

    def diagnosis(self) -> str:
        return self._decoder.diagnosis()


def describe(lines: Sequence[bytes], now_ns: int) -> dict[str, Any] | None:
    """The keys of a rig's `line` table. A field that is not plainly a number or the present time is passed over."""
    keys: dict[str, Any] = {}
    if any(_CHECKSUM.search(line) for line in lines):
        if not (kind := next((kind for kind in KINDS if _all_pass(Checksum(kind), lines)), None)):
            return None
        keys["checksum"], lines = kind, [Checksum(kind).strip(line) for line in lines]
    texts = [line.decode("latin-1") for line in lines]
    if not all(text.isascii() and text.replace("\t", " ").isprintable() for text in texts):
        return None
    separator = next((mark for mark in ";\t," if mark in texts[0]), " ")
    if separator == "," and re.search(r"\d,\d+ +[-+]?\d+,\d", texts[0]):
        separator = " "  # "1,5 2,5"
    rows = [text.split(None if separator == " " else separator) for text in texts]
    if len({len(row) for row in rows}) > 1:
        return None
    columns = [[text.strip() for text in column] for column in zip(*rows, strict=True)]
    if labelled := _template(rows, columns, separator, now_ns):
        return {"template": labelled} | keys
    if len(columns) > 1 and _is_word(columns[0]) and all(t.startswith(columns[0][0] + separator) for t in texts):
        keys["prefix"] = columns.pop(0)[0] + separator
    if separator != "," and any("," in text for column in columns for text in column):
        if separator != ";" and not any(re.search(r",(\d{1,2}|\d{4,})\b", text) for text in texts):
            return None  # "1,234" may be a thousand
        keys["decimal"] = ","
        columns = [[text.translate(str.maketrans(",.", ".,")) for text in column] for column in columns]
    fields = [_name(column, number, now_ns) for number, column in enumerate(columns, 1)]
    if fields.count("time") > 1 or not set(fields) - {"", "time"}:
        return None
    return {"fields": fields} | ({} if separator == "," else {"separator": separator}) | keys


def _all_pass(checksum: Checksum, lines: Sequence[bytes]) -> bool:
    with suppress(FormatError):
        return all(checksum.strip(line) for line in lines)
    return False


def _is_word(column: Sequence[str]) -> bool:
    return len(set(column)) == 1 and re.fullmatch(r"[$!#>]?[A-Za-z]\w*:?", column[0]) is not None


def _name(column: Sequence[str], number: int, now_ns: int) -> str:
    with suppress(FormatError):
        times_ns = [TimeFormat().parse(text) for text in column]
        if abs(times_ns[-1] - now_ns) < _NEAR_NS and all(early < late for early, late in pairwise(times_ns)):
            return "time"
    return f"field{number}" if all(NUMBER.fullmatch(text) for text in column) else ""


def _template(rows: Sequence[Sequence[str]], columns: Sequence[Sequence[str]], separator: str, now_ns: int) -> str:
    """For lines whose every field is as "V=1.5" or "I:2 mA"."""
    parts, names = [], set()
    for written, column in zip(rows[0], columns, strict=True):
        forms = {match.groups() if (match := _LABELLED.fullmatch(text)) else None for text in column}
        if len(forms) > 1 or not (form := forms.pop()):
            return ""
        label, mark, unit = form
        is_time = _name([text.removeprefix(label + mark) for text in column], 0, now_ns) == "time"
        name = "time" if is_time else f"{label}_field" if _RESERVED.fullmatch(label) else label
        if name in names:
            return ""
        names.add(name)
        parts.append(f"{' ' * written.startswith(' ')}{label}{mark}{{{name}}}{unit}")
    return separator.join(parts) if names - {"time"} else ""
