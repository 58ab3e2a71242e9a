"""Faults of a single channel's value."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from drivers.reading import Layout, Reading
from hil.errors import InputError, suggest
from hil.faults.fault import Effect, ReadingFault
from hil.inputs.units import Amount, in_any_of
from hil.loop.alarms import AlarmKind
from hil.loop.channels import ChannelIndex, Feed, Measurement

_RELATIVE_UNITS = ("sigma", "%", "pu")


class GrossError(ReadingFault):
    """Adds `size` to what the channel measures: to a phasor's magnitude, leaving its angle."""

    found_by = frozenset({AlarmKind.BAD_DATA})

    kind: Literal["gross-error"]
    channel: str
    size: Annotated[Amount, in_any_of(*_RELATIVE_UNITS, "V", "A", "W", "var", "rad")]

    def target_channel(self) -> str:
        return self.channel

    def effect(self, feed: Feed, rng: np.random.Generator) -> Effect:
        if self.channel not in feed.taps:
            raise InputError(f'{feed.name} has no channel "{self.channel}"; {suggest(self.channel, feed.taps)}')
        measurement, tap = feed.taps[self.channel]
        if self.size.unit not in (*_RELATIVE_UNITS, measurement.quantity.unit):
            raise InputError(f"its size is in {self.size.unit}, which does not suit {measurement.quantity}")
        finder = _Finder(self.channel)

        def corrupt(reading: Reading, previous: Reading | None) -> list[Reading]:
            if (place := finder.place(reading.layout)) is None:
                return [reading]
            values = reading.values.copy()
            values[place] += self._error(measurement, complex(values[place]) * tap.scale) / tap.scale
            return [replace(reading, values=values)]

        return corrupt

    def _error(self, measurement: Measurement, value: complex) -> complex:
        if self.size.unit == "%":
            return self.size.value * value
        unit = {"sigma": measurement.sigma(abs(value)), "pu": measurement.base}.get(self.size.unit, 1.0)
        direction = value / abs(value) if measurement.quantity.is_phasor and value else 1.0
        return self.size.value * unit * direction


class _Finder:
    """Keeps track of one channel through changes of configuration."""

    def __init__(self, channel: str) -> None:
        self._channel = channel
        self._layout: Layout | None = None
        self._place: int | None = None

    def place(self, layout: Layout) -> int | None:
        if layout is not self._layout:
            index = ChannelIndex(layout)
            self._layout, self._place = layout, index.place(self._channel) if self._channel in index else None
        return self._place
