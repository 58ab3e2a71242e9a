"""Makes each of a firmware's reports, and hands it over at its send time, for any server."""

import heapq
from collections.abc import Callable
from itertools import count

from drivers.interface import Now
from drivers.reading import Reading
from firmware_sim.interface import Firmware
from firmware_sim.timer import Timer

_LONGEST_LEAD_NS = 8_000_000


class Pacer:
    """Gives `emit` each report and its send time, from now until closed. A stall delays, and skips none.

    Reports are made up to half a period early, so that many devices can send at one time.
    """

    def __init__(self, firmware: Firmware, now: Now, emit: Callable[[bytes, int], None]) -> None:
        self._firmware = firmware
        self._emit = emit
        self._lead_ns = min(_LONGEST_LEAD_NS, 10**9 // (2 * firmware.rate_hz))
        self._index = first_index(firmware, now())
        self._send_ns = firmware.send_time_ns(self._index)
        self._held: list[tuple[int, int, Reading]] = []
        self._order = count()
        self._ready = b"", 0
        self._making, self._sending = Timer(now, self._make), Timer(now, self._send)
        self._making.set(self._send_ns - self._lead_ns)

    def close(self) -> None:
        self._making.close()
        self._sending.close()

    def _make(self) -> None:
        firmware, held = self._firmware, self._held
        next_ns = self._next_ns()
        if not held or held[0][0] > self._send_ns:
            measured = firmware.measure(self._index)
            for reading in firmware.tamper(measured) if firmware.tamper else [measured]:
                heapq.heappush(held, (reading.arrival_ns, next(self._order), reading))
            self._index += 1
            self._send_ns = firmware.send_time_ns(self._index)
        if held and held[0][0] <= next_ns:
            due_ns, _, reading = heapq.heappop(held)
            self._ready = firmware.encode(reading), due_ns
            self._sending.set(due_ns)
        else:
            self._making.set(self._next_ns() - self._lead_ns)

    def _send(self) -> None:
        self._making.set(self._next_ns() - self._lead_ns)
        self._emit(*self._ready)

    def _next_ns(self) -> int:
        return min(self._held[0][0], self._send_ns) if self._held else self._send_ns


def first_index(firmware: Firmware, time_ns: int) -> int:
    """The first report that is sent at `time_ns` or later."""
    index = time_ns * firmware.rate_hz // 10**9
    index += (time_ns - firmware.send_time_ns(index)) * firmware.rate_hz // 10**9
    while firmware.send_time_ns(index - 1) >= time_ns:
        index -= 1
    while firmware.send_time_ns(index) < time_ns:
        index += 1
    return index
