"""When the instants of a run are, and when each is released and due."""

from dataclasses import dataclass
from fractions import Fraction


class Cadence:
    """The times k / rate after 1970, in exact integer arithmetic."""

    __slots__ = ("_count", "_span_ns", "period_ns", "rate_hz")

    def __init__(self, rate_hz: Fraction) -> None:
        self.rate_hz = rate_hz
        self._count, self._span_ns = rate_hz.numerator, rate_hz.denominator * 10**9
        self.period_ns = self.time_ns(1)

    def time_ns(self, index: int) -> int:
        return (2 * index * self._span_ns + self._count) // (2 * self._count)

    def nearest(self, time_ns: int) -> int:
        return (2 * time_ns * self._count + self._span_ns) // (2 * self._span_ns)

    def distance_ns(self, time_ns: int) -> int:
        """From the nearest of the times."""
        return abs(time_ns - self.time_ns(self.nearest(time_ns)))

    def count_in(self, duration_ns: int) -> int:
        """How many instants fall in a stretch that begins on one."""
        return -(-duration_ns * self._count // self._span_ns)


@dataclass(slots=True)
class Schedule:
    cadence: Cadence
    first: int  # the index of the run's first instant
    end: int | None  # one past its last; None until someone stops it
    delay_ns: int
    wait_ns: int
    deadline_ns: int

    @property
    def start_ns(self) -> int:
        return self.cadence.time_ns(self.first)

    def covers(self, index: int) -> bool:
        return index >= self.first and (self.end is None or index < self.end)

    def timeout_ns(self, index: int) -> int:
        """When the instant's set is released with whatever has come."""
        return self.cadence.time_ns(index) + self.delay_ns + self.wait_ns

    def due_ns(self, index: int) -> int:
        return self.cadence.time_ns(index) + self.delay_ns + self.deadline_ns
