"""Find the next good frame in untrusted bytes, in one pass and without waiting on a false start."""

import re
from binascii import crc_hqx
from functools import cache
from heapq import heappop, heappush
from itertools import accumulate

from drivers.c37118.frame import CRC_SEED, MAX_FRAME_BYTES, MIN_FRAME_BYTES, FrameType

_CODES = [kind << 4 | version for kind in FrameType for version in (1, 2)] + list(range(0x03, 0x100, 0x10))
_START = re.compile(b"\xaa(?=[" + re.escape(bytes(_CODES)) + b"]..)", re.DOTALL)
_START_BYTES = 4  # SYNC and FRAMESIZE


class Hunt:
    """Every sync word opens a candidate, and the first candidate to end on a good checksum wins.

    Checking each by itself would cost up to 64 kB a sync word. But a CRC is linear, so one running CRC
    serves all: when a candidate opens, we work out what that CRC must be at its end. Places count from
    the start of the stream, and `base` is the place of the buffer's first byte.
    """

    def __init__(self, start: int) -> None:
        self.corrupt_frames = 0
        self._corrupt_until = start
        self._searched = start
        self._summed = start
        self._crc = 0
        self._open: list[tuple[int, int, int]] = []  # a heap of end, start, and the CRC wanted at the end

    @property
    def needed_from(self) -> int:
        """No frame can start before this place."""
        return self._summed - (MAX_FRAME_BYTES if self._open else _START_BYTES - 1)

    def advance(self, buffer: bytearray, base: int) -> tuple[int, int] | None:
        """The start and end of the frame, or None when more bytes are needed."""
        for match in _START.finditer(buffer, self._searched - base):
            head = buffer[match.start() : match.start() + _START_BYTES]
            start, size = base + match.start(), int.from_bytes(head[2:])
            if found := self._settle(buffer, base, start + _START_BYTES):
                return found
            if size >= MIN_FRAME_BYTES:
                wanted = _after_zeros(self._crc ^ crc_hqx(head, CRC_SEED), size - _START_BYTES)
                heappush(self._open, (start + size, start, wanted))
        self._searched = max(self._searched, base + len(buffer) - _START_BYTES + 1)
        return self._settle(buffer, base, base + len(buffer))

    def _settle(self, buffer: bytearray, base: int, until: int) -> tuple[int, int] | None:
        while self._open and self._open[0][0] <= until:
            end, start, wanted = heappop(self._open)
            self._sum(buffer, base, end)
            if self._crc == wanted:
                return start, end
            if start >= self._corrupt_until:
                self.corrupt_frames += 1
                self._corrupt_until = end
        self._sum(buffer, base, until)
        return None

    def _sum(self, buffer: bytearray, base: int, until: int) -> None:
        self._crc = crc_hqx(buffer[self._summed - base : until - base], self._crc)
        self._summed = until


def _after_zeros(crc: int, count: int) -> int:
    """What `crc_hqx(bytes(count), crc)` gives, at a cost that does not grow with `count`."""
    blocks, rest = divmod(count, 256)
    if blocks:
        power = _block_powers()[blocks]
        product = 0
        for bit in range(16):
            product ^= (crc & 1 << bit) * power
        crc = crc_hqx((product >> 16).to_bytes(2), 0) ^ product & 0xFFFF
    return crc_hqx(bytes(rest), crc)


@cache
def _block_powers() -> list[int]:
    """What each number of 256-byte blocks of zeros multiplies a CRC by."""
    return list(accumulate(range(255), lambda power, _: crc_hqx(bytes(256), power), initial=1))
