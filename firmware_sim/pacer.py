"""Makes each of a firmware's reports at its send time, for any server."""

from collections.abc import Callable

from drivers.interface import Now
from firmware_sim.interface import Firmware
from firmware_sim.timer import Timer

_REPORTS_A_TURN = 32  # so that one device's backlog does not hold up the others


class Pacer:
    """Gives `emit` each report and its send time, from now until closed. A stall delays, and skips none."""

    def __init__(self, firmware: Firmware, now: Now, emit: Callable[[bytes, int], None]) -> None:
        self._firmware = firmware
        self._now = now
        self._emit = emit
        self._index = first_index(firmware, now())
        self._send_ns = firmware.send_time_ns(self._index)
        self._timer = Timer(now, self._send_what_is_due)
        self._timer.set(self._send_ns)

    def close(self) -> None:
        self._timer.close()

    def _send_what_is_due(self) -> None:
        for _ in range(_REPORTS_A_TURN):
            self._emit(self._firmware.report(self._index), self._send_ns)
            self._index += 1
            self._send_ns = self._firmware.send_time_ns(self._index)
            if self._send_ns > self._now():
                break
        self._timer.set(self._send_ns)


def first_index(firmware: Firmware, time_ns: int) -> int:
    """The first report that is sent at `time_ns` or later."""
    index = time_ns * firmware.rate_hz // 10**9
    index += (time_ns - firmware.send_time_ns(index)) * firmware.rate_hz // 10**9
    while firmware.send_time_ns(index - 1) >= time_ns:
        index -= 1
    while firmware.send_time_ns(index) < time_ns:
        index += 1
    return index
