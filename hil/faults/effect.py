"""The faults that the injector makes, by changing readings, and how they find their place in one."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from drivers.reading import Layout, Reading
from hil.faults.fault import Fault
from hil.loop.channel_map import index_of
from hil.loop.channels import Feed

T = TypeVar("T")


class Hit(NamedTuple):
    """A frame that a fault acts on."""

    reading: Reading
    previous: Reading | None  # the frame before it, as it came to this fault
    age_ns: int  # since the window opened
    rng: np.random.Generator


Effect = Callable[[Hit], list[Reading]]
"""What comes of the frame. A result with a later arrival time is held back until then."""


class ReadingFault(Fault):
    is_steady: ClassVar[bool] = False
    """It does the same to every frame that it hits, so one frame tells whether the estimator would find it."""

    @property
    def frames_a_hit(self) -> int:
        return 1

    def check(self, feed: Feed) -> None:
        super().check(feed)
        self.effect(feed)

    @abstractmethod
    def effect(self, feed: Feed) -> Effect:
        """Raises InputError if the fault does not suit the device."""


class PerLayout(Generic[T]):
    """Something worked out from a layout, and again whenever the device's configuration changes."""

    def __init__(self, make: Callable[[Layout], T]) -> None:
        self._make = make
        self._kept: tuple[Layout, T] | None = None

    def of(self, reading: Reading) -> T:
        if self._kept is None or self._kept[0] is not reading.layout:
            self._kept = reading.layout, self._make(reading.layout)
        return self._kept[1]


def in_station(channel: str, station: str | None) -> bool:
    """Whether a channel of the rig is that station's. With no station, all are."""
    return station is None or channel.startswith(f"{station}/")


def station_places(feed: Feed, station: str | None, layout: Layout) -> list[int]:
    """The places of all a station's channels, its frequency too. With no station, those of the whole device."""
    index = index_of(layout)
    named = (index.place(name) for name in feed.taps if in_station(name, station) and name in index)
    stations = {layout.channels[place].station for place in named}
    return [place for place, channel in enumerate(layout.channels) if station is None or channel.station in stations]
