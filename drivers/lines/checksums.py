"""The checksums with which devices end their lines, written as hex digits after a mark."""

import re
import zlib
from binascii import crc_hqx
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce
from operator import xor

from drivers.errors import FormatError

_HEX = re.compile(rb"[0-9A-Fa-f]+")


@cache
def _modbus_step(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


def _crc16_modbus(data: bytes) -> int:
    return reduce(lambda crc, byte: crc >> 8 ^ _modbus_step((crc ^ byte) & 0xFF), data, 0xFFFF)


KINDS: dict[str, tuple[int, Callable[[bytes], int]]] = {
    "nmea": (2, lambda data: reduce(xor, data, 0)),
    "sum8": (2, lambda data: sum(data) & 0xFF),
    "lrc": (2, lambda data: -sum(data) & 0xFF),
    "crc16-ccitt": (4, lambda data: crc_hqx(data, 0xFFFF)),
    "crc16-xmodem": (4, lambda data: crc_hqx(data, 0)),
    "crc16-modbus": (4, _crc16_modbus),
    "crc32": (8, zlib.crc32),
}
"""Each kind's number of digits, and its function."""


@dataclass(frozen=True, slots=True)
class Checksum:
    """It covers all that is before its mark, except a leading $ or !, as in NMEA 0183."""

    kind: str
    mark: bytes = b"*"

    def append(self, body: bytes) -> bytes:
        return body + self.mark + self._digits(body)

    def strip(self, line: bytes) -> bytes:
        """The line without its checksum. Raises FormatError unless that is right."""
        width = KINDS[self.kind][0]
        body, mark, stated = line.rpartition(self.mark) if self.mark else (line[:-width], b"", line[-width:])
        if mark != self.mark or len(stated) > width or not _HEX.fullmatch(stated):
            after = f' after "{self.mark.decode()}"' if self.mark else ""
            raise FormatError(f"it does not end with a checksum of {width} hex digits{after}")
        if int(stated, 16) != int(digits := self._digits(body), 16):
            raise FormatError(f"its checksum is {stated.decode()}, but {self.kind} gives {digits.decode()}")
        return body

    def _digits(self, body: bytes) -> bytes:
        width, function = KINDS[self.kind]
        return b"%0*X" % (width, function(body[1:] if body.startswith((b"$", b"!")) else body))
