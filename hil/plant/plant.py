"""The true state of the grid at any time, and the true value of what a device measures."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from hil.errors import InputError
from hil.grid.arrays import Complexes, Floats
from hil.grid.model import Grid
from hil.grid.quantity import Quantity
from hil.grid.state import QuantityMap, State
from hil.plant.rotation import island_offsets_nhz, turn
from hil.plant.settings import PlantSettings
from hil.plant.timeline import Timeline
from hil.plant.trajectory import Stretch, solve_trajectory

_NO_ISLAND = -1


class Plant:
    """Events follow `t_ns`, which counts from the run's start.

    Phasors are against the nominal frequency, with each slack at its stated angle at time 0. They turn with
    `utc_ns` if it is given, and so can turn smoothly through a warm-up whose end is not yet known.
    """

    def __init__(self, grid: Grid, settings: PlantSettings, source: str) -> None:
        if grid.frequency_hz is None:
            raise InputError(f'{source}: the plant needs a nominal frequency; add frequency = "50 Hz" or "60 Hz"')
        self.grid, self.nominal_hz = grid, grid.frequency_hz
        # The last entry serves _NO_ISLAND: whatever does not turn.
        self.offsets_nhz = [*island_offsets_nhz(grid, self.nominal_hz, settings.frequency_hz, source), 0]
        self.stretches = solve_trajectory(grid, Timeline(grid, settings.events, source), source)
        self._starts_ns = [stretch.start_ns for stretch in self.stretches[1:]]
        self._latest: tuple[int, Stretch, Floats | None] = (-1, self.stretches[0], None)

    def state(self, t_ns: int, utc_ns: int | None = None) -> State:
        stretch, powers = self.locate(t_ns)
        state = State.from_vector(self.grid, _evaluate(stretch.coefficients, powers))
        turned_ns = int(t_ns if utc_ns is None else utc_ns)
        turns = np.array([turn(offset_nhz, turned_ns) for offset_nhz in self.offsets_nhz])
        state.voltages[:] *= turns[self.grid.ac.island_of]
        return state

    def sampler(self, quantities: Sequence[Quantity]) -> "Sampler":
        return Sampler(self, quantities)

    def peaks(self, quantities: Sequence[Quantity]) -> Floats:
        """About the largest magnitude that each quantity ever has, in per unit: what to size a sensor for."""
        mapped = QuantityMap(self.grid, quantities)
        columns = np.unique(mapped.terms.indices)
        rows = mapped.terms[:, columns]
        values = [mapped.combine(terms) for s in self.stretches for terms in (rows @ s.outline(columns).T).T]
        peaks: Floats = np.abs(values).max(axis=0)
        return peaks

    def locate(self, t_ns: int) -> tuple[Stretch, Floats | None]:
        """The stretch that holds at a time, and its powers of that time. All devices share them."""
        latest = self._latest  # read once, as another thread may replace it
        if latest[0] != t_ns:
            stretch = self.stretches[bisect_right(self._starts_ns, t_ns)]
            latest = self._latest = (t_ns, stretch, stretch.powers(t_ns))
        return latest[1:]


class Sampler:
    """The true values of one device's quantities. A call costs the same on a grid of any size."""

    def __init__(self, plant: Plant, quantities: Sequence[Quantity]) -> None:
        self._plant, self._map = plant, QuantityMap(plant.grid, quantities)
        self._columns = np.unique(self._map.terms.indices)
        self._rows = self._map.terms[:, self._columns]
        self._terms = self._terms_in(plant.stretches[0])

        islands = [
            int(plant.grid.ac.island_of[location.index]) if quantity.side == "ac" else _NO_ISLAND
            for quantity, location in zip(quantities, self._map.locations, strict=True)
        ]
        first = next((island for island in islands if island != _NO_ISLAND), _NO_ISLAND)
        self._frequency_hz = plant.nominal_hz + plant.offsets_nhz[first] / 1e9
        offsets_nhz = [plant.offsets_nhz[k] * q.is_phasor for k, q in zip(islands, quantities, strict=True)]
        distinct, self._offset_of = np.unique(np.array(offsets_nhz, dtype=np.int64), return_inverse=True)
        self._offsets_nhz: list[int] = distinct.tolist()

    def __call__(self, t_ns: int, utc_ns: int | None = None) -> tuple[Complexes, float, float]:
        """The values in per unit, the frequency in Hz, and its rate of change in Hz/s."""
        stretch, powers = self._plant.locate(t_ns)
        terms = self._terms
        if terms[0] is not stretch:
            terms = self._terms = self._terms_in(stretch)
        values = self._map.combine(_evaluate(terms[1], powers))
        turned_ns = int(t_ns if utc_ns is None else utc_ns)
        if len(self._offsets_nhz) == 1:
            values *= turn(self._offsets_nhz[0], turned_ns)
        else:
            values *= np.array([turn(offset, turned_ns) for offset in self._offsets_nhz])[self._offset_of]
        return values, self._frequency_hz, 0.0

    def _terms_in(self, stretch: Stretch) -> tuple[Stretch, Complexes]:
        """The terms are linear in the state, so they are polynomials of time as well."""
        return stretch, np.ascontiguousarray((self._rows @ stretch.coefficients[:, self._columns].T).T)


def _evaluate(coefficients: Complexes, powers: Floats | None) -> Complexes:
    values: Complexes = coefficients[0].copy() if powers is None else powers @ coefficients
    return values
