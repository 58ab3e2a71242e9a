"""What a PMU's stations measure: all the channels that share a clock at once, and their noise."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, count, pairwise
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.reading import Quality, Values
from firmware_sim.clock import DeviceClock, lag
from firmware_sim.interface import Signal
from firmware_sim.pmu_channels import AnalogChannel, Channel, PhasorChannel

_DRAWS_AT_ONCE = 256


class JointSignal(NamedTuple):
    """All the stations at a true time, end to end: each one's phasors, frequency, ROCOF, analogs and bits."""

    at: Callable[[int], Values]


@dataclass(frozen=True, slots=True)
class Station:
    name: str
    clock: DeviceClock
    channels: Sequence[Channel]  # in the order of its own signal
    wired_bits: int  # how many the signal gives after those
    steady_bits: Sequence[bool]

    def places(self, kind: type[Channel]) -> list[int]:
        return [at for at, each in enumerate(self.channels) if isinstance(each, kind)]


class _Group(NamedTuple):
    """Stations that are sampled by one call, at one time."""

    clock: DeviceClock
    sample: Callable[[int], Values]
    stations: list[int]
    places: NDArray[np.intp]  # of their values, among all
    taken: NDArray[np.intp] | slice  # of their values, among the sample's
    phasors: NDArray[np.intp]  # among all


class Inputs:
    """The clocks' faults must be in place by the first measurement."""

    def __init__(
        self,
        stations: Sequence[Station],
        signal: Signal | Mapping[str, Signal] | JointSignal,
        nominal_hz: float,
        rng: np.random.Generator,
    ) -> None:
        self._stations, self._signal, self._nominal_hz = stations, signal, nominal_hz
        channels: list[Channel | None] = []
        sizes = []
        for station in stations:
            phasors = [each for each in station.channels if isinstance(each, PhasorChannel)]
            analogs = [each for each in station.channels if isinstance(each, AnalogChannel)]
            channels += [*phasors, None, None, *analogs, *[None] * station.wired_bits]
            sizes.append(len(station.channels) + 2 + station.wired_bits)
        self._spans = list(pairwise(accumulate(sizes, initial=0)))
        self._is_phasor = np.array([isinstance(each, PhasorChannel) for each in channels])
        self._noise = _Noise(channels, rng)
        self._steady_bits = [bit for station in stations for bit in station.steady_bits]
        self._steady_places = [
            end for station, (_, end) in zip(stations, self._spans, strict=True) for _ in station.steady_bits
        ]
        self._good = bytes(len(stations))

    def measure(self, timestamp_ns: int) -> tuple[Values, bytes]:
        """The values in the order of a data frame, and each station's quality."""
        if self._on_time is not None:
            true, quality = self._on_time(timestamp_ns), self._good
        else:
            true, quality = self._by_their_clocks(timestamp_ns)
        values = self._noise.added_to(true)
        return np.insert(values, self._steady_places, self._steady_bits) if self._steady_bits else values, quality

    def _by_their_clocks(self, timestamp_ns: int) -> tuple[Values, bytes]:
        true, quality = np.empty(len(self._is_phasor), np.complex128), bytearray(self._good)
        for group in self._groups:
            time_ns = group.clock.true_time_ns(timestamp_ns)
            true[group.places] = group.sample(time_ns)[group.taken]
            if time_ns != timestamp_ns:  # sampling early gives the off-nominal part of the lag, and this the rest
                true[group.phasors] *= lag(self._nominal_hz, timestamp_ns - time_ns)
            if not group.clock.is_locked(timestamp_ns):
                for station in group.stations:
                    quality[station] = Quality.UNSYNCHRONISED
        return true, bytes(quality)

    @cached_property
    def _on_time(self) -> Callable[[int], Values] | None:
        """What samples all the stations, if their clocks are always right."""
        group, *others = self._groups
        return None if others or group.clock.offset_ns or group.clock.faults else group.sample

    @cached_property
    def _groups(self) -> list[_Group]:
        signal = self._signal
        if not isinstance(signal, JointSignal):
            own = (signal[each.name] if isinstance(signal, Mapping) else signal for each in self._stations)
            return [self._group([n], _in_frame_order(self._stations[n], each)) for n, each in enumerate(own)]
        alike: dict[object, list[int]] = {}
        for number, station in enumerate(self._stations):
            alike.setdefault((station.clock.offset_ns, *map(id, station.clock.faults)), []).append(number)
        groups = (self._group(numbers, signal.at) for numbers in alike.values())
        return [group._replace(taken=group.places) for group in groups]

    def _group(self, stations: list[int], sample: Callable[[int], Values]) -> _Group:
        places = np.array([place for number in stations for place in range(*self._spans[number])])
        clock = self._stations[stations[0]].clock
        return _Group(clock, sample, stations, places, slice(None), places[self._is_phasor[places]])


def _in_frame_order(station: Station, signal: Signal) -> Callable[[int], Values]:
    bits = range(len(station.channels), len(station.channels) + station.wired_bits)
    order = np.array([*station.places(PhasorChannel), -2, -1, *station.places(AnalogChannel), *bits])

    def sample(time_ns: int) -> Values:
        values, *frequency_and_rocof = signal(time_ns)
        return np.concatenate((values, frequency_and_rocof), dtype=np.complex128).take(order)

    return sample


class _Noise:
    """A small device draws for several reports at once, as a call costs more than its few numbers do.

    The numbers do not depend on how many are drawn at once, so the first draws vary, and devices draw at other times.
    """

    _made: ClassVar[Iterator[int]] = count()

    def __init__(self, channels: Sequence[Channel | None], rng: np.random.Generator) -> None:
        noisy = [each for each in channels if each]
        self._rng = rng
        self._places = np.flatnonzero([each is not None for each in channels])
        self._floors = np.array([each.noise_floor if each else 0.0 for each in channels])
        self._sigmas = np.array([(each.noise, each.noise * isinstance(each, PhasorChannel)) for each in noisy]).ravel()
        self._reports_a_draw = _DRAWS_AT_ONCE // len(channels) + 1
        self._coming = self._draw(next(self._made) % self._reports_a_draw)

    def added_to(self, true: Values) -> Values:
        if not self._coming:
            self._coming = self._draw(self._reports_a_draw)
        noisy: Values = true + self._coming.pop() * np.maximum(np.abs(true), self._floors)
        return noisy

    def _draw(self, reports: int) -> list[Values]:
        shares = np.zeros((reports, len(self._floors)), np.complex128)
        draws = self._rng.standard_normal((reports, len(self._sigmas))) * self._sigmas
        shares[:, self._places] = draws.view(np.complex128)
        return list(shares[::-1])
