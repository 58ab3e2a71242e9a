"""Faults of a device's clock, of which the device knows nothing."""

from abc import abstractmethod
from functools import partial
from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.reading import Reading
from hil.errors import InputError
from hil.faults.effect import Effect, Hit, PerLayout, ReadingFault
from hil.faults.fault import ROUNDING_NS, Chance
from hil.faults.wrong_clock import WrongClock
from hil.inputs.units import Nanoseconds, Ratio, Span
from hil.loop.alarms import AlarmKind
from hil.loop.channels import Feed

_SECOND_NS = 10**9
_MOST_DRIFT = 0.01


class ClockFault(ReadingFault):
    found_by = frozenset({AlarmKind.CLOCK_OFFSET, AlarmKind.BAD_DATA, AlarmKind.LATE, AlarmKind.WRONG_TIME})

    def effect(self, feed: Feed) -> Effect:
        clocks = PerLayout(partial(WrongClock, feed, self.station))

        def misread(hit: Hit) -> list[Reading]:
            return [clocks.of(hit.reading).misread(hit.reading, hit.previous, self._ahead_ns(hit), self._gain())]

        return misread

    @abstractmethod
    def _ahead_ns(self, hit: Hit) -> int:
        """How far ahead of UTC the clock is at this frame."""

    def _gain(self) -> float:
        """The seconds that it gains in a second."""
        return 0.0


class TimeSkew(ClockFault):
    is_steady = True

    kind: Literal["time-skew"]
    offset_ns: Nanoseconds = Field(alias="offset")

    def _ahead_ns(self, hit: Hit) -> int:
        return self.offset_ns


class TimeDrift(ClockFault):
    """The clock is right as each window opens, and is set right as it closes."""

    kind: Literal["time-drift"]
    rate: Ratio

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if abs(self.rate) > _MOST_DRIFT:
            raise InputError('its rate must be within 1 % either way; a plain crystal drifts by about "20 ppm"')
        return self

    def _ahead_ns(self, hit: Hit) -> int:
        return round(hit.age_ns * self.rate / (1 + self.rate))  # the age is by the clock that drifts

    def _gain(self) -> float:
        return self.rate


class TimeJitter(ClockFault):
    """Each frame has a normal error of its own, whose RMS is `offset`."""

    kind: Literal["time-jitter"]
    offset_ns: Span = Field(alias="offset")

    def _ahead_ns(self, hit: Hit) -> int:
        return round(hit.rng.normal(0, self.offset_ns))


class TimeSpikes(ClockFault):
    """A loose GPS cable: now and then one frame is out by `offset`, either way."""

    kind: Literal["time-spikes"]
    offset_ns: Span = Field(alias="offset")
    probability: Chance = 0.05

    def _ahead_ns(self, hit: Hit) -> int:
        return self.offset_ns if hit.rng.random() < 0.5 else -self.offset_ns


class TimeJump(ClockFault):
    """The pulse is right, and the second that it is taken for is wrong."""

    is_steady = True

    kind: Literal["time-jump"]
    offset_ns: Nanoseconds = Field(_SECOND_NS, alias="offset")

    @model_validator(mode="after")
    def _check_offset(self) -> Self:
        if self.offset_ns % _SECOND_NS:
            raise InputError('its offset must be whole seconds; for any other, use the kind "time-skew"')
        return self

    def _ahead_ns(self, hit: Hit) -> int:
        return self.offset_ns


class LeapSecond(ClockFault):
    """At the window's first whole second of UTC the device repeats a second, with no leap flag to say so."""

    kind: Literal["leap-second"]

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.end_ns is not None and self.end_ns - self.start_ns < _SECOND_NS:
            raise InputError("it must last a second at least, as it waits for the top of one")
        return self

    def _ahead_ns(self, hit: Hit) -> int:
        into_second_ns = (hit.reading.timestamp_ns + ROUNDING_NS) % _SECOND_NS
        return -_SECOND_NS if into_second_ns <= hit.age_ns + 2 * ROUNDING_NS else 0
