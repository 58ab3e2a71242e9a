"""Faults of the network between a device and the bench."""

import math
from dataclasses import replace
from functools import partial
from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.reading import Quality, Reading
from hil.errors import InputError
from hil.faults.effect import Effect, Hit, PerLayout, ReadingFault, station_places
from hil.faults.fault import Chance
from hil.inputs.units import Span
from hil.loop.alarms import AlarmKind
from hil.loop.channels import Feed

_LONGEST_DELAY_NS = 60 * 10**9  # delayed frames are held in memory
_TOO_LATE = frozenset({AlarmKind.LATE, AlarmKind.SILENT, AlarmKind.WRONG_TIME})


class _Absence(ReadingFault):
    """For a station that it has not heard from, a concentrator sends missing values, marked as invalid."""

    found_by = frozenset({AlarmKind.SILENT, AlarmKind.FLAGGED})
    counted_by = frozenset({"absent", "flagged_frames"})

    def effect(self, feed: Feed) -> Effect:
        if self.station is None:
            return lambda hit: []
        placed = PerLayout(partial(station_places, feed, self.station))

        def blank(hit: Hit) -> list[Reading]:
            reading, places = hit.reading, placed.of(hit.reading)
            values, quality = reading.values.copy(), bytearray(reading.quality)
            values[places] = math.nan
            for place in places:
                quality[reading.layout.channels[place].station] |= Quality.INVALID
            return [replace(reading, values=values, quality=bytes(quality))]

        return blank


class Outage(_Absence):
    """Nothing comes, and the connection stays up."""

    kind: Literal["outage"]


class Loss(_Absence):
    """Each hit loses `burst` frames in a row."""

    kind: Literal["loss"]
    probability: Chance = Field()
    burst: int = Field(1, ge=1)

    @property
    def frames_a_hit(self) -> int:
        return self.burst


class _FrameFault(ReadingFault):
    @model_validator(mode="after")
    def _refuse_station(self) -> Self:
        if self.station is not None:
            raise InputError(f"{self.kind} acts on whole frames, which all stations share; name no station")
        return self


class Lateness(_FrameFault):
    found_by = _TOO_LATE
    counted_by = frozenset({"late_frames"})

    delay_ns: Span = Field(alias="delay")

    @model_validator(mode="after")
    def _check_delay(self) -> Self:
        if self.delay_ns > _LONGEST_DELAY_NS:
            raise InputError('its delay may be a minute at most; for longer, use the kind "outage"')
        return self


class Delay(Lateness):
    kind: Literal["delay"]

    def effect(self, feed: Feed) -> Effect:
        return lambda hit: [_delayed(hit.reading, self.delay_ns)]


class DelayJitter(Lateness):
    """Each frame has a delay of its own, uniform from none to `delay`."""

    kind: Literal["delay-jitter"]

    def effect(self, feed: Feed) -> Effect:
        return lambda hit: [_delayed(hit.reading, round(hit.rng.random() * self.delay_ns))]


class Duplicates(_FrameFault):
    found_by = frozenset()  # they do no harm, so they are counted and raise no alarm
    counted_by = frozenset({"duplicate_frames"})

    kind: Literal["duplicates"]

    def effect(self, feed: Feed) -> Effect:
        return lambda hit: [hit.reading, hit.reading]


class Reordering(_FrameFault):
    """A frame is held for one and a half periods, and the next, which is never held, overtakes it."""

    found_by = _TOO_LATE
    counted_by = frozenset({"reordered_frames"})

    kind: Literal["reordering"]

    def effect(self, feed: Feed) -> Effect:
        held: Reading | None = None

        def hold(hit: Hit) -> list[Reading]:
            nonlocal held
            if held is not None and hit.previous is held:
                return [hit.reading]
            held = hit.reading
            return [_delayed(held, round(1.5e9 / (held.layout.rate_hz or feed.rate_hz)))]

        return hold


def _delayed(reading: Reading, delay_ns: int) -> Reading:
    return replace(reading, arrival_ns=reading.arrival_ns + delay_ns)
