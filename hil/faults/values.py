"""Faults of a sensor and its converter."""

import math
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.reading import Layout, Reading
from hil.errors import InputError
from hil.faults.channel_fault import PRIMARY_UNITS, ChannelFault, ValueFault, find, primary, unit_objection
from hil.faults.effect import Effect, Hit, PerLayout, station_places
from hil.faults.fault import Chance
from hil.inputs.units import Amount, Ratio, in_any_of
from hil.loop.channels import Feed, Measurement

Size = Annotated[Amount, in_any_of("sigma", "%", "pu", *PRIMARY_UNITS)]
Level = Annotated[Amount, in_any_of("pu", *PRIMARY_UNITS)]


class GrossError(ValueFault):
    """Adds `size` to what the channel measures: to a phasor's magnitude, leaving its angle."""

    kind: Literal["gross-error"]
    size: Size

    def _objection(self, measurement: Measurement) -> str | None:
        return super()._objection(measurement) or unit_objection("size", self.size, measurement)

    def _changed(self, value: complex, measurement: Measurement, rng: np.random.Generator) -> complex:
        follows_value = value and (measurement.quantity.is_phasor or self.size.unit == "%")
        return value + primary(self.size, measurement, value) * (value / abs(value) if follows_value else 1)


class GainError(ValueFault):
    kind: Literal["gain-error"]
    size: Ratio

    def _changed(self, value: complex, measurement: Measurement, rng: np.random.Generator) -> complex:
        return value * (1 + self.size)


class OffsetError(ValueFault):
    """A sensor's zero is out."""

    kind: Literal["offset-error"]
    size: Level

    def _objection(self, measurement: Measurement) -> str | None:
        if measurement.quantity.is_phasor:
            return f'{measurement.quantity} is a phasor, whose filter takes out an offset; use the kind "gross-error"'
        return super()._objection(measurement) or unit_objection("size", self.size, measurement)

    def _changed(self, value: complex, measurement: Measurement, rng: np.random.Generator) -> complex:
        return value + primary(self.size, measurement, value)


class Saturation(ValueFault):
    """An input that clips. For a phasor, `limit` is the RMS of the largest sine that passes whole."""

    kind: Literal["saturation"]
    limit: Level

    @model_validator(mode="after")
    def _check_limit(self) -> Self:
        if self.limit.value <= 0:
            raise InputError("its limit must be above zero; it holds for both signs")
        return self

    def _objection(self, measurement: Measurement) -> str | None:
        return super()._objection(measurement) or unit_objection("limit", self.limit, measurement)

    def _changed(self, value: complex, measurement: Measurement, rng: np.random.Generator) -> complex:
        limit = primary(self.limit, measurement, value)
        if abs(value) <= limit:
            return value
        k = limit / abs(value)
        if measurement.quantity.is_phasor:  # the fundamental of a clipped sine
            return value * 2 / math.pi * (math.asin(k) + k * math.sqrt(1 - k * k))
        return value * k


class Noise(ValueFault):
    """Adds noise of the scale `size` to a `share` of the values: normal, or Student's t."""

    is_steady = False

    kind: Literal["noise"]
    size: Size
    share: Chance = 1.0
    degrees_of_freedom: float | None = Field(None, ge=1)

    def _objection(self, measurement: Measurement) -> str | None:
        return super()._objection(measurement) or unit_objection("size", self.size, measurement)

    def _changed(self, value: complex, measurement: Measurement, rng: np.random.Generator) -> complex:
        is_struck, real, imaginary = rng.random() < self.share, rng.normal(), rng.normal()
        error = complex(real, imaginary * measurement.quantity.is_phasor)
        if self.degrees_of_freedom:  # one divisor for both parts, so that the error favours no direction
            error /= math.sqrt(rng.chisquare(self.degrees_of_freedom) / self.degrees_of_freedom)
        return value + error * primary(self.size, measurement, value) if is_struck else value


class Frozen(ChannelFault):
    """Repeats the last values under new timestamps. With no channel, the frequency and the statuses stick too."""

    kind: Literal["frozen"]

    def effect(self, feed: Feed) -> Effect:
        targets = self._targets(feed) if self.channel else []

        def stuck_places(layout: Layout) -> list[int]:
            return list(find(targets, layout)) if targets else station_places(feed, self.station, layout)

        placed = PerLayout(stuck_places)
        last_hit: Reading | None = None
        held: Reading | None = None

        def freeze(hit: Hit) -> list[Reading]:
            nonlocal last_hit, held
            reading = hit.reading
            if hit.previous is not last_hit:
                held = hit.previous
            if held is None or held.layout is not reading.layout:
                held = reading
            last_hit, places, values = reading, placed.of(reading), reading.values.copy()
            values[places] = held.values[places]
            return [replace(reading, values=values)]

        return freeze

    def _objection(self, measurement: Measurement) -> str | None:
        return None
