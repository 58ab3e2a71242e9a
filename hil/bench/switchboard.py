"""Samples the plant once a reporting instant for all the PMUs of one rate, and gives each its part."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from drivers.reading import Values
from firmware_sim.pmu_inputs import JointSignal
from hil.grid.quantity import Quantity
from hil.loop.schedule import Cadence
from hil.plant import Plant
from hil.plant.steady import SteadySource

if TYPE_CHECKING:
    from hil.bench.emulators import Stage

Wires = Sequence[tuple[Quantity, complex]]
"""What each of a station's channels measures, its phasors first, and the factor into the device's units."""

_INSTANTS_KEPT = 32  # for devices that are slower than others, or that virtual time runs ahead


class Switchboard:
    """Connect every device before any samples."""

    def __init__(self, stage: "Stage", source: Plant | SteadySource, rate_hz: Fraction) -> None:
        self._stage, self._source, self._cadence = stage, source, Cadence(rate_hz)
        self._stations: list[Wires] = []
        self._size = 0
        self._sampled: dict[tuple[int, int | None], Values] = {}

    def connect(self, stations: Sequence[Wires]) -> JointSignal:
        part = slice(self._size, self._size + sum(len(wires) + 2 for wires in stations))
        self._stations += stations
        self._size = part.stop
        alone, stage, cadence, sampled = self._sampler(stations), self._stage, self._cadence, self._sampled

        def sample(time_ns: int) -> Values:
            if (values := sampled.get(key := (time_ns, stage.start_ns))) is None:
                if time_ns != cadence.time_ns(cadence.nearest(time_ns)):  # its clock is wrong, so it shares nothing
                    return alone(time_ns)
                values = sampled[key] = self._all(time_ns)
                if len(sampled) > _INSTANTS_KEPT:
                    del sampled[next(iter(sampled))]
            return values[part]

        return JointSignal(sample)

    def compile(self) -> None:
        """Takes the time that the first sample would otherwise."""
        self._all(0)

    @cached_property
    def _all(self) -> Callable[[int], Values]:
        return self._sampler(self._stations)

    def _sampler(self, stations: Sequence[Wires]) -> Callable[[int], Values]:
        sampler = self._source.station_sampler([[quantity for quantity, _ in wires] for wires in stations])
        factors = np.array([factor for wires in stations for _, factor in wires])
        order: list[int] = []
        start, stage = 0, self._stage
        for frequency, wires in enumerate(stations, len(factors)):
            plain, end = start + sum(quantity.is_phasor for quantity, _ in wires), start + len(wires)
            order += [*range(start, plain), frequency, frequency + len(stations), *range(plain, end)]
            start = end
        places = np.array(order)

        def sample(time_ns: int) -> Values:
            values, frequencies_hz, rocofs_hz_s = sampler(*stage.plant_times_ns(time_ns))
            joined: Values = np.concatenate((values * factors, frequencies_hz, rocofs_hz_s))
            return joined.take(places)

        return sample
