"""The moments at which an emulated device goes away, comes back or changes its configuration."""

import heapq
import sys
from collections.abc import Callable, Iterator, Sequence

from firmware_sim.interface import Firmware
from firmware_sim.pmu import PhasorPmu
from hil.faults.firmware import Absence, DeviceFault, Reboot, Reconfigure

_WAIT_FOR_START_NS = 10_000_000


class Script:
    """Without I/O, for either clock: call `advance` at `wake_ns`, then make the link as `is_away` says."""

    def __init__(self, firmware: Firmware, faults: Sequence[DeviceFault], start_ns: Callable[[], int | None]) -> None:
        """`start_ns` gives the run's start, once that is known."""
        self._firmware = firmware
        self._faults = [fault for fault in faults if isinstance(fault, Absence | Reconfigure)]
        self._start_ns = start_ns
        self._own = firmware.configuration if isinstance(firmware, PhasorPmu) else None
        self._open: set[int] = set()
        self._edges = heapq.merge(*(_edges(number, fault) for number, fault in enumerate(self._faults)))
        self._next = next(self._edges, None)

    @property
    def is_away(self) -> bool:
        return any(isinstance(self._faults[number], Absence) for number in self._open)

    def wake_ns(self, now_ns: int) -> int | None:
        """None when nothing more is to happen."""
        if self._next is None:
            return None
        start_ns = self._start_ns()
        return now_ns + _WAIT_FOR_START_NS if start_ns is None else max(now_ns, start_ns + self._next[0])

    def advance(self, now_ns: int) -> None:
        """It takes one moment a call, so that a stalled host cannot swallow a short absence."""
        start_ns = self._start_ns()
        if start_ns is None or self._next is None or start_ns + (moment_ns := self._next[0]) > now_ns:
            return
        while self._next is not None and self._next[0] == moment_ns:
            number = self._next[1]
            self._open ^= {number}
            if isinstance(self._faults[number], Reboot) and number in self._open:
                self._firmware.reboots += 1
            elif isinstance(self._faults[number], Reconfigure):
                self._reconfigure(start_ns + moment_ns)
            self._next = next(self._edges, None)

    def _reconfigure(self, at_ns: int) -> None:
        pmu, configuration = self._firmware, self._own
        assert isinstance(pmu, PhasorPmu)
        assert configuration is not None
        for number, fault in enumerate(self._faults):
            if number in self._open and isinstance(fault, Reconfigure):
                configuration = fault.changed(configuration, pmu)
        pmu.reconfigure(configuration, at_ns)


def _edges(number: int, fault: DeviceFault) -> Iterator[tuple[int, int]]:
    for window in fault.windows(sys.maxsize):
        yield from ((edge_ns, number) for edge_ns in window if edge_ns is not None)
