"""The firmware of a DC front end: samples its sensors on its own clock, and writes one line a report."""

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from drivers.errors import AddressError, FormatError
from drivers.lines.codec import MOST_LINE_BYTES, Line, Status, check_names, encode_line, longest_line_bytes
from firmware_sim import uart
from firmware_sim.clock import DeviceClock, stamp_ns
from firmware_sim.interface import Signal
from firmware_sim.sensor import Sensor


class FrontEnd:
    """The signal gives primary values in the order of `sensors`; the lines carry secondary ones."""

    def __init__(
        self,
        sensors: Mapping[str, Sensor],
        signal: Signal,
        *,
        rate_hz: Fraction | int,
        latency_ns: int,
        baud: int,
        clock: DeviceClock,
        rng: np.random.Generator,
    ) -> None:
        self.rate_hz = Fraction(rate_hz)
        self._names = tuple(sensors)
        self._sensors = tuple(sensors.values())
        self._signal = signal
        self._latency_ns = latency_ns
        self._baud = baud
        self._clock = clock
        self._rng = rng
        if self.rate_hz <= 0 or latency_ns < 0:
            raise AddressError("a front end needs a rate above zero, and a latency that is not negative")
        check_names(self._names)
        _check_lines_fit(longest_line_bytes(self._names), self.rate_hz, baud)

    def greeting(self, now_ns: int) -> bytes:
        return b""

    def send_time_ns(self, index: int) -> int:
        return self._clock.true_time_ns(stamp_ns(index, self.rate_hz)) + self._latency_ns

    def report(self, index: int) -> bytes:
        timestamp_ns = stamp_ns(index, self.rate_hz)
        true_ns = self._clock.true_time_ns(timestamp_ns)
        primaries = self._signal(true_ns).values.real.tolist()
        values = [
            sensor.measure(primary, true_ns, self._rng)
            for sensor, primary in zip(self._sensors, primaries, strict=True)
        ]
        status = Status.LOCKED if self._clock.locked else Status.UNLOCKED
        return encode_line(Line(timestamp_ns, status, self._names, values))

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
