"""A device's own clock, and the reporting instants on it."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from drivers.c37118.status import LEAP_DELETED, LEAP_OCCURRED, LEAP_PENDING

_SECOND_NS = 10**9
_PENDING_NS = 60 * _SECOND_NS
_OCCURRED_NS = 86_400 * _SECOND_NS
_MOST_REFINEMENTS = 64  # each at least halves the error


class ClockState(NamedTuple):
    """A clock at one moment: how wrong it is, and what its device believes. It can be wrong and claim lock."""

    offset_ns: int = 0
    unlocked_ns: int | None = None  # for how long; None while it claims lock
    bound_ns: float = 0  # the error that it owns up to


LOCKED = ClockState()

ClockFault = Callable[[int], ClockState]
"""What one cause does to a clock, at a true time."""


@dataclass(frozen=True, slots=True)
class DeviceClock:
    """A positive offset runs ahead of UTC, so the device samples and sends early."""

    offset_ns: int = 0
    faults: list[ClockFault] = field(default_factory=list)  # their errors add to the steady offset

    def state(self, device_time_ns: int) -> ClockState:
        offset_ns, unlocked_ns, bound_ns = self.offset_ns, None, 0.0
        for fault in self.faults:
            part = fault(device_time_ns - self.offset_ns)
            offset_ns, bound_ns = offset_ns + part.offset_ns, bound_ns + part.bound_ns
            if part.unlocked_ns is not None:
                unlocked_ns = max(part.unlocked_ns, unlocked_ns or 0)
        return ClockState(offset_ns, unlocked_ns, bound_ns)

    def is_locked(self, device_time_ns: int) -> bool:
        return not self.faults or self.state(device_time_ns).unlocked_ns is None

    def true_time_ns(self, device_time_ns: int) -> int:
        return device_time_ns - (self.state(device_time_ns).offset_ns if self.faults else self.offset_ns)

    def device_time_ns(self, true_time_ns: int) -> int:
        device_time_ns = true_time_ns + self.offset_ns
        for _ in range(_MOST_REFINEMENTS):
            if not (miss_ns := true_time_ns - self.true_time_ns(device_time_ns)):
                break
            device_time_ns += miss_ns
        return device_time_ns


def lag(nominal_hz: float, offset_ns: int) -> complex:
    """Turns a phasor against UTC into one against a clock with that offset."""
    return cmath.rect(1, -math.tau * (nominal_hz * offset_ns % _SECOND_NS) / _SECOND_NS)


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
