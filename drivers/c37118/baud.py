"""Holds a stream against its serial line: on too slow a one, a device drops frames or sends them ever later."""

import math
from fractions import Fraction

from drivers.c37118.decoder import PmuDecoder
from drivers.reading import Reading

_BITS_A_BYTE = 10  # 8N1
_USUAL_BAUDS = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600)


def baud_shortfall(frame_bytes: int, rate_hz: Fraction, baud: int) -> str:
    """Why such frames do not fit the line; empty if they do."""
    needed = math.ceil(_BITS_A_BYTE * frame_bytes * rate_hz)
    if needed <= baud:
        return ""
    usual = next((each for each in _USUAL_BAUDS if each >= needed), needed)
    return (
        f"{float(rate_hz):g} frames of {frame_bytes} bytes a second need {needed} baud, and the line has {baud}; "
        f"use {usual} baud, a lower rate or fewer channels"
    )


class SerialPmuDecoder(PmuDecoder):
    """Refuses the frames of a configuration that the line cannot carry."""

    def __init__(self, idcode: int | None, baud: int, *, commands: bool = True) -> None:
        self._baud = baud
        self._shortfall = ""
        self._carried: list[Reading] = []
        super().__init__(idcode, self._hold_to_baud, commands=commands)

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        self._carried = []
        refused = len(super().feed(data, arrival_ns)) - len(self._carried)
        self.counts.frames -= refused
        self.counts.bad_frames += refused
        return self._carried

    def diagnosis(self) -> str:
        return self._shortfall or super().diagnosis()

    def _hold_to_baud(self, reading: Reading, described: object, frame: bytes, stats: list[int]) -> None:
        self._shortfall = baud_shortfall(len(frame), reading.layout.rate_hz or Fraction(0), self._baud)
        if not self._shortfall:
            self._carried.append(reading)
