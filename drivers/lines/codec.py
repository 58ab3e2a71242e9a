"""One line, to and from bytes: $DC,SECONDS.FRACTION,STATUS,NAME=VALUE,...*CRC"""

import math
import re
from binascii import crc_hqx
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from drivers.errors import FormatError

MOST_LINE_BYTES = 1024
_MOST_SECONDS = 2**32 - 1
_SATURATED = "sat"
_WIDEST_VALUE = -1.23456789e-100

_NAME = re.compile(r"(?:(?![$*,=])[ -~]){1,32}")
_ENVELOPE = re.compile(rb"\$(DC,[ -~]*)\*([0-9A-Fa-f]{4})\r?\n")
_TIME = re.compile(r"(\d{1,10})(?:\.(\d{1,9}))?")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf)", re.IGNORECASE)


class Status(StrEnum):
    LOCKED = "L"
    UNLOCKED = "U"
    FAULT = "F"


class Line(NamedTuple):
    timestamp_ns: int
    status: Status
    names: tuple[str, ...]
    values: Sequence[float]  # infinite where saturated, NaN where missing


def check_names(names: Sequence[str]) -> None:
    if not names:
        raise FormatError("a line needs at least one channel")
    for name in names:
        if not _NAME.fullmatch(name):
            raise FormatError(f'the name "{name}" must be 1 to 32 printable ASCII characters, without $ * , =')
        if names.count(name) > 1:
            raise FormatError(f'two channels are named "{name}"')


def longest_line_bytes(names: tuple[str, ...]) -> int:
    return len(encode_line(Line(_MOST_SECONDS * 10**9, Status.LOCKED, names, [_WIDEST_VALUE] * len(names))))


def encode_line(line: Line) -> bytes:
    """The names must have passed `check_names`."""
    seconds, nanoseconds = divmod(line.timestamp_ns, 10**9)
    fields = ",".join(
        f"{name}={_SATURATED}" if math.isinf(value) else f"{name}={value:.9g}"
        for name, value in zip(line.names, line.values, strict=True)
    )
    body = f"DC,{seconds}.{nanoseconds:09d},{line.status},{fields}".encode()
    return b"$%b*%04X\r\n" % (body, crc_hqx(body, 0xFFFF))


def decode_line(raw: bytes) -> Line:
    """Leaves the names to `check_names`, which a reader needs only when they change. Raises FormatError."""
    if not (envelope := _ENVELOPE.fullmatch(raw)):
        raise FormatError("it is not of the form $DC,TIME,STATUS,NAME=VALUE*CRC")
    body, stated = envelope.groups()
    if (crc := crc_hqx(body, 0xFFFF)) != int(stated, 16):
        raise FormatError(f"its checksum is {stated.decode()}, but its bytes give {crc:04X}")
    fields = body.decode().split(",")
    if len(fields) < 4:
        raise FormatError("it needs a time, a status and at least one NAME=VALUE")
    pairs = [field.partition("=") for field in fields[3:]]
    names = tuple(name for name, _, _ in pairs)
    values = [_value(name, text) for name, _, text in pairs]
    return Line(_timestamp_ns(fields[1]), _status(fields[2]), names, values)


def _timestamp_ns(text: str) -> int:
    match = _TIME.fullmatch(text)
    if not match or int(match[1]) > _MOST_SECONDS:
        raise FormatError(f'its time "{text}" is not seconds since 1970, with at most nine decimals')
    return int(match[1]) * 10**9 + int((match[2] or "").ljust(9, "0"))


def _status(text: str) -> Status:
    try:
        return Status(text)
    except ValueError:
        raise FormatError(f'its status "{text}" is not one of {", ".join(Status)}') from None


def _value(name: str, text: str) -> float:
    if text == _SATURATED:
        return math.inf
    if not _NUMBER.fullmatch(text):
        raise FormatError(f'its value "{text}" for "{name}" is neither a number nor "{_SATURATED}"')
    return float(text)
