"""The firmware of a DC front end: one line of text a report."""

import math
from fractions import Fraction

from drivers.errors import AddressError, FormatError
from drivers.lines.codec import MOST_LINE_BYTES, Line, Status, check_names, encode_line, longest_line_bytes
from drivers.lines.description import Description
from drivers.reading import Quality, Reading
from firmware_sim import uart
from firmware_sim.clock import stamp_ns
from firmware_sim.sampler import Acquisition, Sampler

_SOME_TIME_NS = 1_798_761_598 * 10**9  # late on 31 December, when every field of a time is at its widest
_UNROUND = 1.00123456789  # as noise does, it gives a round value all its digits


class FrontEnd(Sampler):
    """Speaks our own format."""

    tells_lock = can_be_damaged = True

    def __init__(self, acquisition: Acquisition, baud: int, bits_a_byte: int = uart.BITS_A_BYTE) -> None:
        super().__init__(acquisition)
        self._baud = baud
        self._bits_a_byte = bits_a_byte
        _check_lines_fit(self._longest_line_bytes(), self.rate_hz, baud, bits_a_byte)

    def encode(self, reading: Reading) -> bytes:
        status = Status.UNLOCKED if reading.quality[0] & Quality.UNSYNCHRONISED else Status.LOCKED
        line = encode_line(Line(reading.timestamp_ns, status, self.names, reading.values.real.tolist()))
        return self.damaged(line, reading.arrival_ns)

    def wire_time_ns(self, size_bytes: int) -> int:
        return uart.wire_time_ns(size_bytes, self._baud, self._bits_a_byte)

    def _longest_line_bytes(self) -> int:
        """Raises a DriverError if the channels cannot be put in a line at all."""
        check_names(self.names)
        return longest_line_bytes(self.names)


class DescribedFrontEnd(FrontEnd):
    """Speaks a format that the rig describes: writes it by `written`, for a reader who goes by `read`."""

    def __init__(
        self, acquisition: Acquisition, baud: int, bits_a_byte: int, written: Description, read: Description
    ) -> None:
        self._written = written
        self._read = read
        self.tells_time, self.tells_lock = read.has_time, bool(written.good_status)
        super().__init__(acquisition, baud, bits_a_byte)

    def greeting(self, now_ns: int) -> bytes:
        return self._written.ending  # a reader trusts no line whose start it may have missed

    def encode(self, reading: Reading) -> bytes:
        values = dict(zip(self.names, reading.values.real.tolist(), strict=True))
        line = self._written.encode(reading.timestamp_ns, not reading.quality[0], values)
        return self.damaged(line, reading.arrival_ns)

    def _longest_line_bytes(self) -> int:
        timestamp_ns = _SOME_TIME_NS + stamp_ns(1, self.rate_hz) % 10**9
        values = self._acquisition.signal(timestamp_ns).values.real * _UNROUND
        line = self._written.encode(timestamp_ns, True, dict(zip(self.names, values.tolist(), strict=True)))
        body = line.removesuffix(self._written.ending)
        try:
            read_ns = self._read.decode(body, timestamp_ns).timestamp_ns
        except FormatError as error:
            raise AddressError(f"the emulator would send {body.decode()!r}, which cannot be read: {error}") from None
        if read_ns is not None and abs(read_ns - timestamp_ns) * self.rate_hz > 10**9 / 2:
            raise AddressError(
                f"the time in {body.decode()!r} is too coarse for {float(self.rate_hz):g} lines a second; "
                "give time_format a fraction (%f), or lower the device's rate"
            )
        return len(line)


def _check_lines_fit(line_bytes: int, rate_hz: Fraction, baud: int, bits_a_byte: int) -> None:
    if line_bytes > MOST_LINE_BYTES:
        raise FormatError(
            f"a line could be {line_bytes} bytes long, and the format allows {MOST_LINE_BYTES}; "
            "use fewer channels or shorter names"
        )
    if baud < (needed_baud := math.ceil(line_bytes * bits_a_byte * rate_hz)):
        raise AddressError(
            f"{float(rate_hz):g} lines a second of up to {line_bytes} bytes need {needed_baud} baud, "
            f"not {baud}; raise the baud rate or lower the reporting rate"
        )
