"""The real clock and the virtual one. Both count nanoseconds of UTC, and neither steps."""

import time
from dataclasses import dataclass
from typing import Protocol

VIRTUAL_EPOCH_NS = 1_767_225_600 * 10**9  # 2026-01-01T00:00:00Z


class Clock(Protocol):
    def now_ns(self) -> int: ...

    def working_ns(self) -> int:
        """Time that this thread has spent computing. It stands still while the process is frozen."""

    def work(self, duration_ns: int) -> None:
        """Spend that long computing."""


@dataclass(frozen=True, slots=True)
class RealClock:
    """The monotonic clock, set to UTC once. It means the same in every process of the host."""

    offset_ns: int

    @classmethod
    def reading(cls, now_ns: int | None = None) -> "RealClock":
        """A clock that reads `now_ns` at this moment, or the host's time."""
        if now_ns is not None:
            return cls(now_ns - time.monotonic_ns())
        # Being descheduled between the two reads can only lower the difference.
        return cls(max(time.time_ns() - time.monotonic_ns() for _ in range(5)))

    def now_ns(self) -> int:
        return time.monotonic_ns() + self.offset_ns

    def working_ns(self) -> int:
        return time.thread_time_ns()

    def work(self, duration_ns: int) -> None:
        until_ns = self.working_ns() + duration_ns
        while self.working_ns() < until_ns:
            pass


class VirtualClock:
    """Moves only when it is told to."""

    def __init__(self, now_ns: int = VIRTUAL_EPOCH_NS) -> None:
        self._now_ns = now_ns
        self._working_ns = 0

    def now_ns(self) -> int:
        return self._now_ns

    def working_ns(self) -> int:
        return self._working_ns

    def wait_until(self, time_ns: int) -> None:
        self._now_ns = max(self._now_ns, time_ns)

    def work(self, duration_ns: int) -> None:
        self._now_ns += duration_ns
        self._working_ns += duration_ns
