"""The firmware of a DC front end: one line of text a report."""

import math
from fractions import Fraction

from drivers.errors import AddressError, FormatError
from drivers.lines.codec import MOST_LINE_BYTES, Line, Status, check_names, encode_line, longest_line_bytes
from drivers.reading import Quality, Reading
from firmware_sim import uart
from firmware_sim.sampler import Acquisition, Sampler


class FrontEnd(Sampler):
    def __init__(self, acquisition: Acquisition, baud: int) -> None:
        super().__init__(acquisition)
        self._baud = baud
        check_names(self.names)
        _check_lines_fit(longest_line_bytes(self.names), self.rate_hz, baud)

    def encode(self, reading: Reading) -> bytes:
        status = Status.UNLOCKED if reading.quality[0] & Quality.UNSYNCHRONISED else Status.LOCKED
        return encode_line(Line(reading.timestamp_ns, status, self.names, reading.values.real.tolist()))

    def wire_time_ns(self, size_bytes: int) -> int:
        return uart.wire_time_ns(size_bytes, self._baud)


def _check_lines_fit(line_bytes: int, rate_hz: Fraction, baud: int) -> None:
    if line_bytes > MOST_LINE_BYTES:
        raise FormatError(
            f"a line could be {line_bytes} bytes long, and the format allows {MOST_LINE_BYTES}; "
            "use fewer channels or shorter names"
        )
    if baud < (needed_baud := math.ceil(line_bytes * uart.BITS_A_BYTE * rate_hz)):
        raise AddressError(
            f"{float(rate_hz):g} lines a second of up to {line_bytes} bytes need {needed_baud} baud, "
            f"not {baud}; raise the baud rate or lower the reporting rate"
        )
