"""The true state of the grid at any time."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from hil.errors import InputError, located
from hil.grid.arrays import Floats
from hil.grid.model import Grid
from hil.grid.quantity import Quantity
from hil.grid.state import State
from hil.plant.rotation import island_offsets_nhz, turn
from hil.plant.sampler import Sampler, StationSampler
from hil.plant.settings import PlantSettings
from hil.plant.simulation import simulate
from hil.plant.stretch import Stretch
from hil.plant.timeline import Timeline
from hil.plant.trajectory import follow_trajectory

_MOST_LOCATED = 256


class Plant:
    """Events follow `t_ns`, which counts from the run's start.

    Phasors are against the nominal frequency, with each slack at its stated angle at time 0. They turn with
    `utc_ns` if it is given, and so can turn smoothly through a warm-up whose end is not yet known.
    """

    def __init__(self, grid: Grid, settings: PlantSettings, source: str) -> None:
        if grid.frequency_hz is None:
            raise InputError(f'{source}: the plant needs a nominal frequency; add frequency = "50 Hz" or "60 Hz"')
        self.grid, self.nominal_hz = grid, grid.frequency_hz
        self.warnings: tuple[str, ...] = ()
        with located(source):
            self.offsets_nhz = island_offsets_nhz(grid, self.nominal_hz, settings)
            if settings.trajectory:
                with located("plant.trajectory"):
                    self.stretches, self.grids, self.warnings = follow_trajectory(grid, settings.trajectory)
            else:
                self.stretches, self.grids = simulate(Timeline(grid, settings), source)
        self._starts_ns = [stretch.start_ns for stretch in self.stretches[1:]]
        self._located: dict[int, tuple[Stretch, Floats | None]] = {}

    def state(self, t_ns: int, utc_ns: int | None = None) -> State:
        stretch, powers = self.locate(t_ns)
        if powers is None:
            vector, angles_rad = stretch.coefficients[0].copy(), stretch.turning_rad[0]
        else:
            vector, angles_rad = (powers @ stretch.coefficients.view(float)).view(complex), powers @ stretch.turning_rad
        state, turned_ns = State.from_vector(self.grid, vector), int(t_ns if utc_ns is None else utc_ns)
        turns = [turn(nhz, turned_ns, angle) for nhz, angle in zip(self.offsets_nhz, angles_rad.tolist(), strict=True)]
        state.voltages[:] *= np.array([*turns, 1.0])[self.grid.ac.island_of]
        return state

    def sampler(self, quantities: Sequence[Quantity]) -> Sampler:
        return Sampler(self, [quantities])

    def station_sampler(self, stations: Sequence[Sequence[Quantity]]) -> StationSampler:
        return Sampler(self, stations).at_stations

    def peaks(self, quantities: Sequence[Quantity]) -> Floats:
        """About the largest magnitude that each quantity ever has, in per unit: what to size a sensor for."""
        return self.sampler(quantities).peaks()

    def locate(self, t_ns: int) -> tuple[Stretch, Floats | None]:
        """The stretch that holds at a time, and its powers of that time. All devices share them."""
        if (found := self._located.get(t_ns)) is None:  # read once, as another thread may clear it
            if len(self._located) >= _MOST_LOCATED:
                self._located.clear()
            stretch = self.stretches[bisect_right(self._starts_ns, t_ns)]
            found = self._located[t_ns] = stretch, stretch.powers(t_ns)
        return found
