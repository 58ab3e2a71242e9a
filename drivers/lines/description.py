"""A line in somebody else's format, as a rig describes it: to and from bytes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from drivers.errors import AddressError, FormatError
from drivers.lines.checksums import Checksum
from drivers.lines.shapes import Shape
from drivers.timestamps import TimeFormat

STATUS = "status"
NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)

_TIME_PART = re.compile(r"(?:date|time)\d?")
_FRACTIONS_NS = {"time_ms": 10**6, "time_us": 10**3, "time_ns": 1}
_NO_VALUE = re.compile(r"|[-+]?(?:nan|inf)|sat|ovf", re.IGNORECASE)  # Arduino prints the last
_DIGITS = re.compile(r"\d{1,9}", re.ASCII)


class Report(NamedTuple):
    timestamp_ns: int | None
    is_good: bool
    values: Sequence[float]  # one a channel; NaN where missing


@dataclass(frozen=True)
class Description:
    """A line is its prefix, its fields and its checksum. Raises AddressError if no line could be read by it."""

    shape: Shape
    prefix: bytes = b""
    ending: bytes = b"\r\n"
    checksum: Checksum | None = None
    decimal: str = "."
    time_format: TimeFormat = field(default_factory=TimeFormat)
    good_status: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        names = self.shape.names
        if not self.channels:
            raise AddressError("the line has no field for a channel; name one, as the device's channels do")
        for name in names:
            if name and not _TIME_PART.fullmatch(name) and names.count(name) > 1:
                raise AddressError(f'two fields are named "{name}"')
        if (STATUS in names) != bool(self.good_status):
            raise AddressError(f'a field named "{STATUS}" and good_status, such as ["A"], go together')
        if len(_FRACTIONS_NS.keys() & names) > self.has_time:
            raise AddressError('a line may have one of "time_ms", "time_us" and "time_ns", beside a field "time"')

    @cached_property
    def channels(self) -> tuple[str, ...]:
        special = ("", STATUS, *_FRACTIONS_NS)
        return tuple(name for name in self.shape.names if name not in special and not _TIME_PART.fullmatch(name))

    @cached_property
    def has_time(self) -> bool:
        return bool(self._time_places)

    @cached_property
    def _time_places(self) -> list[int]:
        return [place for place, name in enumerate(self.shape.names) if _TIME_PART.fullmatch(name)]

    def decode(self, line: bytes, arrival_ns: int) -> Report:
        """`line` starts with the prefix and has no ending. Raises FormatError."""
        body = self.checksum.strip(line) if self.checksum else line
        texts = [text.strip() for text in self.shape.split(_text(body[len(self.prefix) :]))]
        fields = dict(zip(self.shape.names, texts, strict=True))
        values = [self._value(name, fields[name]) for name in self.channels]
        is_good = not self.good_status or fields[STATUS] in self.good_status
        if not self.has_time:
            return Report(None, is_good, values)
        time = " ".join(texts[place] for place in self._time_places)
        if NUMBER.fullmatch(count := time.replace(self.decimal, ".")) and self.time_format.has_date:
            time = count
        return Report(self.time_format.parse(time, arrival_ns) + _fraction_ns(fields), is_good, values)

    def encode(self, timestamp_ns: int, is_good: bool, values: Mapping[str, float]) -> bytes:
        """With its ending. A field that has no value here is sent as zero."""
        texts = [
            self._number(values.get(name, 0.0), number_format)
            for name, number_format in zip(self.shape.names, self.shape.number_formats, strict=True)
        ]
        for place, name in enumerate(self.shape.names):
            if name == STATUS:
                texts[place] = self.good_status[0] if is_good else "?"
            elif name in _FRACTIONS_NS:
                texts[place] = str(timestamp_ns % 10**9 // _FRACTIONS_NS[name])
                timestamp_ns -= timestamp_ns % 10**9
        for place, text in zip(self._time_places, self._time_texts(timestamp_ns), strict=False):
            texts[place] = text
        body = self.prefix + self.shape.join(texts).encode()
        return (self.checksum.append(body) if self.checksum else body) + self.ending

    def _time_texts(self, timestamp_ns: int) -> list[str]:
        text, parts = self.time_format.format(timestamp_ns), len(self._time_places)
        return re.split(r" |(?<=\d)T(?=\d)", text, maxsplit=parts - 1) if parts > 1 else [text]

    def _number(self, value: float, number_format: str) -> str:
        return format(value, number_format or ".6g").replace(".", self.decimal)

    def _value(self, name: str, text: str) -> float:
        number = text.replace(self.decimal, ".")
        if NUMBER.fullmatch(number) and (self.decimal == "." or "." not in text):
            return value if math.isfinite(value := float(number)) else math.nan
        if _NO_VALUE.fullmatch(text):
            return math.nan
        other = "," if self.decimal == "." else "."
        advice = f'; if that is its way, set decimal = "{other}"' if NUMBER.fullmatch(text.replace(other, ".")) else ""
        raise FormatError(f'its field "{name}" holds {text[:20]!a}, which is not a number{advice}')


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:  # older instruments send ° and µ as single bytes
        return data.decode("latin-1")


def _fraction_ns(fields: Mapping[str, str]) -> int:
    for name in _FRACTIONS_NS.keys() & fields.keys():
        if not _DIGITS.fullmatch(fields[name]) or (fraction_ns := int(fields[name]) * _FRACTIONS_NS[name]) >= 10**9:
            raise FormatError(f'its field "{name}" holds {fields[name][:20]!a}, which is not a count within a second')
        return fraction_ns
    return 0
