"""A test set: the truth as a rig states it, with no grid behind it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hil.grid.arrays import Complexes, Floats
from hil.grid.quantity import Quantity
from hil.plant.rotation import turn
from hil.plant.sampler import StationSampler


@dataclass(frozen=True)
class SteadySource:
    """Its values are in volts, amps and watts, and its phasors have their stated angles at `epoch_ns`."""

    values: Mapping[Quantity, complex]
    frequency_hz: float
    nominal_hz: float
    epoch_ns: int

    def sampler(self, quantities: Sequence[Quantity]) -> Callable[[int, int], tuple[Complexes, float, float]]:
        """As the plant's."""
        values = np.array([self.values[quantity] for quantity in quantities], dtype=np.complex128)
        is_phasor = np.array([quantity.is_phasor for quantity in quantities], dtype=bool)
        offset_nhz = round((self.frequency_hz - self.nominal_hz) * 1e9)

        def sample(t_ns: int, utc_ns: int) -> tuple[Complexes, float, float]:
            turned = values * turn(offset_nhz, utc_ns - self.epoch_ns)
            return np.where(is_phasor, turned, values), self.frequency_hz, 0.0

        return sample

    def station_sampler(self, stations: Sequence[Sequence[Quantity]]) -> StationSampler:
        sampler = self.sampler([quantity for station in stations for quantity in station])
        frequencies_hz, rocofs_hz_s = np.full(len(stations), self.frequency_hz), np.zeros(len(stations))
        return lambda t_ns, utc_ns: (sampler(t_ns, utc_ns)[0], frequencies_hz, rocofs_hz_s)

    def peaks(self, quantities: Sequence[Quantity]) -> Floats:
        return np.array([abs(self.values[quantity]) for quantity in quantities])
