"""Makes a good reading into the one that the device would have sent with its clock wrong."""

import math
from dataclasses import replace

import numpy as np

from drivers.reading import Kind, Layout, Reading
from hil.faults.effect import station_places
from hil.loop.channel_map import Rotation, index_of
from hil.loop.channels import Feed
from hil.loop.schedule import Cadence


class WrongClock:
    """The clock of a device, or of one of its stations, under one layout."""

    def __init__(self, feed: Feed, station: str | None, layout: Layout) -> None:
        places = station_places(feed, station, layout)
        self._places = np.array(places, dtype=np.intp)
        self._stamps_frames = station is None  # a concentrator files a station's values under the time they claim
        self._cadence = Cadence(layout.rate_hz or feed.rate_hz)
        self._rotation = Rotation(layout, index_of(layout), places)
        self._analogs = [place for place in places if layout.channels[place].kind is Kind.ANALOG]
        self._frequencies = [place for place in places if layout.channels[place].kind is Kind.FREQUENCY]

    def misread(self, reading: Reading, previous: Reading | None, offset_ns: int, rate: float) -> Reading:
        """The clock is ahead by `offset_ns`, and gains `rate` seconds a second."""
        # The device still stamps whole periods, so the offset splits: whole periods move the stamp, and the
        # rest moves the moment of sampling.
        shift_ns = self._cadence.time_ns(self._cadence.nearest(offset_ns)) if self._stamps_frames else 0
        early_ns = offset_ns - shift_ns
        cycles = self._rotation.nominal_hz * self._rotation.is_phasor * offset_ns / 1e9
        values = reading.values.copy()
        values[self._places] *= self._rotation.over(reading, -early_ns) * np.exp(-2j * math.pi * cycles)
        values[self._frequencies] /= 1 + rate  # its second is short, so fewer cycles fit in it
        if self._analogs and previous is not None and previous.layout is reading.layout:
            # A clock that is behind samples the future, which only the last slope can stand in for.
            step_ns = reading.timestamp_ns - previous.timestamp_ns
            if 2 * step_ns > self._cadence.period_ns:
                with np.errstate(invalid="ignore"):  # a saturated channel reads as an infinity
                    change = reading.values[self._analogs] - previous.values[self._analogs]
                steps = max(-1.0, min(1.0, early_ns / step_ns))  # any further, and the slope would be mostly noise
                values[self._analogs] -= np.where(np.isfinite(change), change, 0) * steps
        return replace(
            reading,
            timestamp_ns=reading.timestamp_ns + shift_ns,
            arrival_ns=reading.arrival_ns + max(0, -early_ns) * self._stamps_frames,
            values=values,
        )
