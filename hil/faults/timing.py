"""Faults of a device's clock."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from drivers.reading import Kind, Layout, Reading
from hil.faults.fault import Effect, ReadingFault
from hil.inputs.units import Nanoseconds
from hil.loop.alarms import AlarmKind
from hil.loop.channels import ChannelIndex, Feed, Rotation
from hil.loop.schedule import Cadence


class TimeSkew(ReadingFault):
    """A clock that runs ahead by `offset`, and does not know it."""

    found_by = frozenset({AlarmKind.CLOCK_OFFSET, AlarmKind.BAD_DATA, AlarmKind.LATE, AlarmKind.WRONG_TIME})

    kind: Literal["time-skew"]
    offset_ns: Nanoseconds = Field(alias="offset")

    def effect(self, feed: Feed, rng: np.random.Generator) -> Effect:
        clock = WrongClock(feed)
        return lambda reading, previous: [clock.misread(reading, previous, self.offset_ns)]


class WrongClock:
    """Makes a good reading into the one that the device would have sent with its clock wrong."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._layout: Layout | None = None

    def misread(self, reading: Reading, previous: Reading | None, offset_ns: int) -> Reading:
        if reading.layout is not self._layout:
            self._configure(reading.layout)
        # The device still stamps whole periods, so the offset splits: whole periods move the stamp, and the
        # rest moves the moment of sampling.
        shift_ns = self._cadence.time_ns(self._cadence.nearest(offset_ns))
        early_ns = offset_ns - shift_ns
        cycles = self._rotation.nominal_hz * self._rotation.is_phasor * offset_ns / 1e9
        values = reading.values * self._rotation.over(reading, -early_ns) * np.exp(-2j * math.pi * cycles)
        if previous is not None and previous.layout is reading.layout:
            # A clock that is behind samples the future, which only the last slope can stand in for.
            step_ns = reading.timestamp_ns - previous.timestamp_ns
            if 2 * step_ns > self._cadence.period_ns:
                change = (reading.values - previous.values)[self._analogs]
                values[self._analogs] -= np.where(np.isfinite(change), change, 0) * early_ns / step_ns
        return replace(
            reading,
            timestamp_ns=reading.timestamp_ns + shift_ns,
            arrival_ns=reading.arrival_ns + max(0, -early_ns),
            values=values,
        )

    def _configure(self, layout: Layout) -> None:
        self._layout = layout
        self._cadence = Cadence(layout.rate_hz or self._feed.rate_hz)
        self._rotation = Rotation(layout, ChannelIndex(layout), range(len(layout.channels)))
        self._analogs = np.flatnonzero([channel.kind is Kind.ANALOG for channel in layout.channels])
