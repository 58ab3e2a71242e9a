"""Makes each of a firmware's reports at its send time, for any server."""

import heapq
from collections.abc import Callable
from itertools import count

from drivers.interface import Now
from drivers.reading import Reading
from firmware_sim.interface import Firmware
from firmware_sim.timer import Timer

_STEPS_A_TURN = 64  # so that one device's backlog does not hold up the others


class Pacer:
    """Gives `emit` each report and its send time, from now until closed. A stall delays, and skips none."""

    def __init__(self, firmware: Firmware, now: Now, emit: Callable[[bytes, int], None]) -> None:
        self._firmware = firmware
        self._now = now
        self._emit = emit
        self._index = first_index(firmware, now())
        self._send_ns = firmware.send_time_ns(self._index)
        self._held: list[tuple[int, int, Reading]] = []
        self._order = count()
        self._timer = Timer(now, self._send_what_is_due)
        self._timer.set(self._send_ns)

    def close(self) -> None:
        self._timer.close()

    def _send_what_is_due(self) -> None:
        firmware, held = self._firmware, self._held
        for _ in range(_STEPS_A_TURN):
            if held and held[0][0] <= self._send_ns:
                due_ns, _, reading = heapq.heappop(held)
                self._emit(firmware.encode(reading), due_ns)
            else:
                self._measure()
            if (next_ns := min(held[0][0], self._send_ns) if held else self._send_ns) > self._now():
                break
        self._timer.set(next_ns)

    def _measure(self) -> None:
        firmware = self._firmware
        measured = firmware.measure(self._index)
        for reading in firmware.tamper(measured) if firmware.tamper else [measured]:
            heapq.heappush(self._held, (reading.arrival_ns, next(self._order), reading))
        self._index += 1
        self._send_ns = firmware.send_time_ns(self._index)


def first_index(firmware: Firmware, time_ns: int) -> int:
    """The first report that is sent at `time_ns` or later."""
    index = time_ns * firmware.rate_hz // 10**9
    index += (time_ns - firmware.send_time_ns(index)) * firmware.rate_hz // 10**9
    while firmware.send_time_ns(index - 1) >= time_ns:
        index -= 1
    while firmware.send_time_ns(index) < time_ns:
        index += 1
    return index
