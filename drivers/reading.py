"""The one thing that every driver yields, and the layout that gives its numbers their names."""

from dataclasses import dataclass
from enum import IntFlag, StrEnum
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.complex128]


class Kind(StrEnum):
    PHASOR = "phasor"
    FREQUENCY = "frequency"
    ROCOF = "rocof"
    ANALOG = "analog"
    DIGITAL = "digital"


class Quality(IntFlag):
    """What a station says of its own values. Zero is good."""

    INVALID = 1
    UNSYNCHRONISED = 2
    SUSPECT = 4  # the device reports an error, but does not disown the values
    MODIFIED = 8


UNUSABLE = int(Quality.INVALID | Quality.UNSYNCHRONISED)


class TimeSource(StrEnum):
    DEVICE = "device"
    PPS = "pps"
    HOST = "host"


@dataclass(frozen=True, slots=True)
class Station:
    """The channels that share one clock and one status word. A concentrator's stream has many."""

    name: str
    idcode: int | None = None
    nominal_hz: float | None = None


@dataclass(frozen=True, slots=True)
class Channel:
    name: str
    kind: Kind
    unit: str = ""  # "V", "A", "Hz", "Hz/s", or empty where the device does not say
    station: int = 0  # index into Layout.stations


@dataclass(frozen=True, slots=True)
class Layout:
    """What each place in a reading holds. A decoder keeps one object until the configuration changes."""

    channels: tuple[Channel, ...]
    stations: tuple[Station, ...]
    rate_hz: Fraction | None = None


@dataclass(slots=True)
class Reading:
    """One frame of one device. Nobody changes it in place; it is not frozen only because that is slower."""

    timestamp_ns: int
    arrival_ns: int
    values: Values  # one a channel, in the device's own units; NaN where the value is missing
    quality: bytes  # one Quality a station
    layout: Layout
    time_source: TimeSource = TimeSource.DEVICE
    time_error_ns: int | None = None  # a bound on the timestamp's error, where one is known
