"""From a device's channels, in its own units, to the measurements that they stand for, in per unit."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from drivers.reading import UNUSABLE, Kind, Layout, Quality, Reading, Values
from hil.errors import InputError, quoted
from hil.grid.quantity import Quantity
from hil.loop.channels import PHASE_TURN, Feed

_NEGLIGIBLE_TURN_NS = 1000
_FLAGGED = UNUSABLE | int(Quality.SUSPECT)


class ChannelIndex:
    """Finds a layout's channels by name, or by STATION/name where stations repeat a name."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._places: dict[str, list[int]] = {}
        for place, channel in enumerate(layout.channels):
            self._places.setdefault(channel.name, []).append(place)
            self._places.setdefault(self._full_name(place), []).append(place)
        self.frequency_of, self.rocof_of = self._of_station(Kind.FREQUENCY), self._of_station(Kind.ROCOF)

    def __contains__(self, name: str) -> bool:
        return len(self._places.get(name, ())) == 1

    def place(self, name: str) -> int:
        places = self._places.get(name, [])
        if len(places) == 1:
            return places[0]
        if places:
            raise InputError(f'"{name}" names several channels: {quoted(map(self._full_name, places))}')
        has = (c.name for c in self._layout.channels if c.kind in (Kind.PHASOR, Kind.ANALOG))
        raise InputError(f'the device has no channel "{name}"; it has {quoted(dict.fromkeys(has), 24)}')

    def _of_station(self, kind: Kind) -> list[int | None]:
        """For each channel, the place of its station's channel of that kind."""
        places = {each.station: place for place, each in enumerate(self._layout.channels) if each.kind is kind}
        return [places.get(channel.station) for channel in self._layout.channels]

    def _full_name(self, place: int) -> str:
        channel = self._layout.channels[place]
        return f"{self._layout.stations[channel.station].name}/{channel.name}"


@lru_cache(maxsize=64)
def index_of(layout: Layout) -> ChannelIndex:
    """A concentrator's takes milliseconds to make, which a fault's first frame could not spare."""
    return ChannelIndex(layout)


class ChannelMap:
    """One feed, compiled against one layout. A measurement that the layout cannot give is missing."""

    def __init__(self, feed: Feed, layout: Layout) -> None:
        self.layout = layout
        self.problems: list[str] = []
        index = index_of(layout)
        places: list[int] = []
        factors: list[complex] = []
        starts = []
        for measurement in feed.measurements:
            starts.append(len(places))
            for tap in measurement.taps:
                try:
                    place = index.place(tap.channel)
                    _check_kind(layout, place, measurement.quantity)
                    factor = PHASE_TURN[tap.phase] * tap.scale / measurement.base / len(measurement.taps)
                except InputError as problem:
                    self.problems.append(str(problem))
                    place, factor = 0, math.nan
                places.append(place)
                factors.append(factor)
        self._places = np.array(places, dtype=np.intp)
        self._factors = np.array(factors, dtype=np.complex128)
        self._starts = np.array(starts, dtype=np.intp) if len(starts) < len(places) else None
        self._stations = np.array([layout.channels[place].station for place in places], dtype=np.intp)
        self._good = bytes(len(layout.stations))
        self._rotation = Rotation(layout, index, places)
        self._moving = [(index.frequency_of[places[start]], index.rocof_of[places[start]]) for start in starts]

    def flags(self, reading: Reading) -> int:
        """Why stations that the feed uses disown or doubt their values, as Quality bits; zero if none does."""
        if reading.quality == self._good:
            return 0
        used = self._quality(reading) if len(self._places) else np.frombuffer(reading.quality, dtype=np.uint8)
        return int(np.bitwise_or.reduce(used)) & _FLAGGED

    def measure(self, reading: Reading, instant_ns: int) -> Values:
        """The feed's measurements at an instant near the reading's timestamp."""
        values: Values = reading.values[self._places] * self._factors
        if abs(instant_ns - reading.timestamp_ns) > _NEGLIGIBLE_TURN_NS:
            values *= self._rotation.over(reading, instant_ns - reading.timestamp_ns)
        if reading.quality != self._good:
            values[self._quality(reading) & UNUSABLE != 0] = np.nan
        return values if self._starts is None else np.add.reduceat(values, self._starts)

    def frequencies(self, reading: Reading) -> list[list[float]]:
        """For each measurement, its station's frequency and ROCOF; NaN where it gives none."""
        values = reading.values.real.tolist()
        return [[math.nan if place is None else values[place] for place in pair] for pair in self._moving]

    def _quality(self, reading: Reading) -> NDArray[np.uint8]:
        return np.frombuffer(reading.quality, dtype=np.uint8)[self._stations]


class Rotation:
    """How some channels turn with time: a phasor at its station's reported frequency, the rest not at all."""

    def __init__(self, layout: Layout, index: ChannelIndex, places: Sequence[int]) -> None:
        channels = [layout.channels[place] for place in places]
        self.is_phasor = np.array([channel.kind is Kind.PHASOR for channel in channels], dtype=bool)
        self.nominal_hz = np.array([layout.stations[channel.station].nominal_hz or 0.0 for channel in channels])
        self._frequency_places = np.array([index.frequency_of[place] or 0 for place in places], dtype=np.intp)
        self._turns = self.is_phasor & np.array([index.frequency_of[place] is not None for place in places], bool)

    def over(self, reading: Reading, duration_ns: int) -> Values:
        slip_hz = reading.values[self._frequency_places].real - self.nominal_hz
        slip_hz = np.where(self._turns & np.isfinite(slip_hz), slip_hz, 0.0)
        turn: Values = np.exp(2j * math.pi * duration_ns / 1e9 * slip_hz)
        return turn


def _check_kind(layout: Layout, place: int, quantity: Quantity) -> None:
    channel = layout.channels[place]
    if quantity.is_phasor != (channel.kind is Kind.PHASOR):
        is_a, needs = ("not a phasor", "one") if quantity.is_phasor else ("a phasor", "a plain value")
        raise InputError(f'"{channel.name}" is {is_a}, but {quantity} needs {needs}')
    if channel.kind is Kind.PHASOR and channel.unit not in ("", quantity.unit):
        raise InputError(f'"{channel.name}" is in {channel.unit}, but {quantity} is in {quantity.unit}')
