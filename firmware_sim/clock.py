"""A device's own clock, and the reporting instants on it."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True, slots=True)
class DeviceClock:
    """A positive offset runs ahead of UTC, so the device samples and sends early."""

    offset_ns: int = 0
    locked: bool = True  # what the device believes: a clock can be wrong and claim lock

    def true_time_ns(self, device_time_ns: int) -> int:
        return device_time_ns - self.offset_ns


def stamp_ns(index: int, rate_hz: Fraction) -> int:
    """The timestamp of a report, to the nearest nanosecond."""
    return (2 * 10**9 * index * rate_hz.denominator + rate_hz.numerator) // (2 * rate_hz.numerator)
