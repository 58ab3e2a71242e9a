"""A device's own clock, and the reporting instants on it."""

from dataclasses import dataclass
from fractions import Fraction

from drivers.c37118.status import LEAP_DELETED, LEAP_OCCURRED, LEAP_PENDING

_SECOND_NS = 10**9
_PENDING_NS = 60 * _SECOND_NS
_OCCURRED_NS = 86_400 * _SECOND_NS


@dataclass(frozen=True, slots=True)
class DeviceClock:
    """A positive offset runs ahead of UTC, so the device samples and sends early."""

    offset_ns: int = 0
    locked: bool = True  # what the device believes: a clock can be wrong and claim lock

    def true_time_ns(self, device_time_ns: int) -> int:
        return device_time_ns - self.offset_ns


@dataclass(frozen=True, slots=True)
class LeapSecond:
    """At the whole second `at_s` of a clock that never steps, UTC goes back by a second, or on by one if deleted."""

    at_s: int
    deleted: bool = False

    def stamp(self, steady_ns: int) -> tuple[int, int]:
        """The time that a C37.118 frame then states, and its leap flags."""
        since_ns = steady_ns - self.at_s * _SECOND_NS
        direction = LEAP_DELETED * self.deleted
        if since_ns < 0:
            return steady_ns, direction | LEAP_PENDING if since_ns >= -_PENDING_NS else 0
        stated_ns = steady_ns + (_SECOND_NS if self.deleted else -_SECOND_NS)
        return stated_ns, direction | LEAP_OCCURRED if since_ns < _OCCURRED_NS else 0


def stamp_ns(index: int, rate_hz: Fraction) -> int:
    """The timestamp of a report, to the nearest nanosecond."""
    reports, seconds = rate_hz.as_integer_ratio()
    return (2 * 10**9 * index * seconds + reports) // (2 * reports)
