"""What the faults of values share: which channels they strike, and the way to primary values and back."""

import cmath
from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from drivers.reading import Layout, Reading
from hil.errors import InputError, suggest
from hil.faults.effect import Effect, Hit, PerLayout, ReadingFault, in_station
from hil.inputs.units import Amount
from hil.loop.alarms import AlarmKind
from hil.loop.channel_map import index_of
from hil.loop.channels import Feed, Measurement, Tap

PRIMARY_UNITS = ("V", "A", "W", "var", "rad")


class Target(NamedTuple):
    """A channel that a fault strikes."""

    measurement: Measurement
    tap: Tap


class ChannelFault(ReadingFault):
    """Strikes `channel`, or else every channel of the device or station that it suits."""

    found_by = frozenset({AlarmKind.BAD_DATA})

    channel: str | None = None

    def target_channel(self) -> str | None:
        if self.channel is None or in_station(self.channel, self.station):
            return self.channel
        return f"{self.station}/{self.channel}"

    def _targets(self, feed: Feed) -> list[Target]:
        channel = self.target_channel()
        if channel is not None and channel not in feed.taps:
            raise InputError(f'{feed.name} has no channel "{channel}"; {suggest(channel, feed.taps)}')
        names = [channel] if channel else [name for name in feed.taps if in_station(name, self.station)]
        if not names:
            raise InputError(f"the rig names no channel of {feed.name}, so there is none to strike")
        objections = {name: self._objection(feed.taps[name][0]) for name in names}
        if all(objections.values()):
            raise InputError(str(objections[names[0]]))
        return [Target(*feed.taps[name]) for name in names if not objections[name]]

    def _objection(self, measurement: Measurement) -> str | None:
        """Why the fault does not suit it, if it does not."""
        quantity = measurement.quantity
        return f'{quantity} is a status, which only "frozen" suits' if quantity.side == "status" else None


class ValueFault(ChannelFault):
    """Changes each of its channels by itself, as a primary value. A missing or overrange one stays as it is."""

    is_steady = True

    def effect(self, feed: Feed) -> Effect:
        placed = PerLayout(partial(find, self._targets(feed)))

        def corrupt(hit: Hit) -> list[Reading]:
            values = hit.reading.values.copy()
            for place, (measurement, tap) in placed.of(hit.reading).items():
                value = complex(values[place])
                is_known = cmath.isfinite(value)
                # An unknown value takes its draws too, so that it cannot shift those of the next channel.
                changed = self._changed(value * tap.scale if is_known else 0j, measurement, hit.rng)
                values[place] = changed / tap.scale if is_known else value
            return [replace(hit.reading, values=values)]

        return corrupt

    @abstractmethod
    def _changed(self, value: complex, measurement: Measurement, rng: np.random.Generator) -> complex: ...


def find(targets: list[Target], layout: Layout) -> dict[int, Target]:
    """Those that the layout has, by their places in it."""
    index = index_of(layout)
    return {index.place(target.tap.channel): target for target in targets if target.tap.channel in index}


def unit_objection(key: str, amount: Amount, measurement: Measurement) -> str | None:
    if amount.unit in PRIMARY_UNITS and amount.unit != measurement.quantity.unit:
        return f"its {key} is in {amount.unit}, which does not suit {measurement.quantity}"
    return None


def primary(amount: Amount, measurement: Measurement, value: complex) -> float:
    """The amount in the quantity's own unit, where the channel reads `value`."""
    units = {"%": abs(value), "sigma": measurement.sigma(abs(value)), "pu": measurement.base}
    return amount.value * units.get(amount.unit, 1.0)
