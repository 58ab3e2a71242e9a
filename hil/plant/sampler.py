"""The true values of what one device measures, or many stations."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hil.grid.arrays import Complexes, Floats
from hil.grid.quantity import Quantity
from hil.grid.state import QuantityMap
from hil.plant.rotation import turn
from hil.plant.stretch import Stretch

if TYPE_CHECKING:
    from hil.plant.plant import Plant

StationSampler = Callable[[int, int], tuple[Complexes, Floats, Floats]]

_DEAD_PU = 1e-6
_MOTIONS = 5  # a bus's voltage with two derivatives, and two of its island's angle


class Sampler:
    """A call costs the same on a grid of any size.

    A station's frequency is that at the bus of its first voltage phasor, or else of its first AC quantity.
    """

    def __init__(self, plant: Plant, stations: Sequence[Sequence[Quantity]]) -> None:
        quantities = [quantity for station in stations for quantity in station]
        self._plant, maps = plant, [QuantityMap(grid, quantities) for grid in plant.grids]
        self._map, self._term_count = maps[0], maps[0].terms.shape[0]
        self._columns = np.unique(np.concatenate([each.terms.indices for each in maps]))
        self._rows = [
            sparse.csr_array(
                (each.terms.data, np.searchsorted(self._columns, each.terms.indices), each.terms.indptr),
                shape=(self._term_count, len(self._columns)),
            )
            for each in maps
        ]
        placed = list(zip(quantities, self._map.locations, strict=True))
        self._breakers = [(k, at.branch) for k, (q, at) in enumerate(placed) if q.kind == "closed"]
        self._modes = [(k, at.index) for k, (q, at) in enumerate(placed) if q.kind == "iccm"]

        island_of = plant.grid.ac.island_of
        spans = pairwise(accumulate(map(len, stations), initial=0))
        live = ([(q, at) for q, at in placed[a:b] if q.side == "ac" and island_of[at.index] >= 0] for a, b in spans)
        buses = np.array([min(own, key=lambda each: each[0].kind != "V")[1].index if own else -1 for own in live])
        self._live, self._buses = np.flatnonzero(buses >= 0), buses[buses >= 0]
        self._frequencies_hz, self._no_rocofs = np.full(len(stations), plant.nominal_hz, float), np.zeros(len(stations))
        self._frequencies_hz[self._live] += np.array(plant.offsets_nhz)[island_of[self._buses]] / 1e9
        self._angles_at = self._term_count + _MOTIONS * len(stations)

        islands = [int(island_of[at.index]) if q.is_phasor else -1 for q, at in placed]
        self._islands = sorted(set(islands) - {-1})
        self._offsets_nhz = [plant.offsets_nhz[island] for island in self._islands]
        self._turn_of = np.array([self._islands.index(k) if k >= 0 else -1 for k in islands], dtype=np.int64)
        self._turns_as_one = len(self._islands) == 1 and -1 not in islands
        self._latest = self._polynomials(plant.stretches[0])

    def __call__(self, t_ns: int, utc_ns: int | None = None) -> tuple[Complexes, float, float]:
        """Of a single station: the values in per unit, the frequency in Hz, and its rate of change in Hz/s."""
        values, motion = self._sample(t_ns, utc_ns)
        if motion is None:
            return values, self._frequencies_hz.item(), 0.0
        v, dv, ddv, speed, acceleration = motion.tolist()
        if abs(v) > _DEAD_PU:  # the angle of v is the imaginary part of its logarithm
            dv /= v
            speed, acceleration = speed + dv.imag, acceleration + (ddv / v - dv * dv).imag
        return values, self._frequencies_hz.item() + speed.real / math.tau, acceleration.real / math.tau

    def at_stations(self, t_ns: int, utc_ns: int | None = None) -> tuple[Complexes, Floats, Floats]:
        """As a call does, with the stations' values end to end, and a frequency and its rate for each."""
        values, motion = self._sample(t_ns, utc_ns)
        if motion is None:
            return values, self._frequencies_hz, self._no_rocofs
        motion = motion.reshape(_MOTIONS, -1)
        logarithmic = motion[1:3] / np.where(np.abs(motion[0]) > _DEAD_PU, motion[0], np.inf)
        logarithmic[1] -= logarithmic[0] ** 2
        rates = (motion[3:].real + logarithmic.imag) / math.tau
        return values, self._frequencies_hz + rates[0], rates[1]

    def _sample(self, t_ns: int, utc_ns: int | None) -> tuple[Complexes, Complexes | None]:
        """The values and, unless all is steady, the frequencies' ingredients."""
        stretch, powers = self._plant.locate(t_ns)
        latest = self._latest  # read once, as another thread may replace it
        if latest[0] is not stretch:
            latest = self._latest = self._polynomials(stretch)
        _, polynomials, angles = latest
        if powers is None:
            terms, motion = polynomials.copy(), None
        else:
            row = powers.dot(polynomials).view(complex)
            terms, motion = row[: self._term_count], row[self._term_count : self._angles_at]
            angles = row[self._angles_at :].tolist()
        values = self._map.combine(terms)
        turned_ns = int(t_ns if utc_ns is None else utc_ns)
        if self._turns_as_one:
            values *= turn(self._offsets_nhz[0], turned_ns, angles[0].real)
        elif angles:
            turns = [turn(nhz, turned_ns, angle.real) for nhz, angle in zip(self._offsets_nhz, angles, strict=True)]
            values *= np.array([*turns, 1.0])[self._turn_of]
        return values, motion

    def peaks(self) -> Floats:
        peaks = np.zeros(len(self._map.quantities))
        for topology, rows in enumerate(self._rows):
            outlines = [each.outline(self._columns) for each in self._plant.stretches if each.topology == topology]
            if outlines:
                peaks = np.fmax(peaks, np.fmax.reduce(abs(self._map.combine(rows @ np.vstack(outlines).T)), axis=1))
        peaks[[k for k, _ in self._breakers + self._modes]] = 1
        return peaks

    def _polynomials(self, stretch: Stretch) -> tuple[Stretch, NDArray[Any], list[complex]]:
        """The terms are linear in the state, so they are polynomials of time as well.

        Where they move, the frequency's ingredients and the islands' angles follow them, and all are held as
        pairs of floats, which real powers multiply fastest.
        """
        terms = (self._rows[stretch.topology] @ stretch.coefficients[:, self._columns].T).T
        for k, branch in self._breakers:
            terms[0, k] = self._plant.grids[stretch.topology].ac.closed[branch]
        for k, converter in self._modes:
            terms[0, k] = stretch.iccm[converter]
        angles = stretch.turning_rad[:, self._islands]
        if not stretch.length_ns:
            return stretch, terms[0], angles[0].tolist()
        count = len(self._frequencies_hz)
        own = np.zeros((len(terms), 2 * count), dtype=complex)
        own[:, self._live] = stretch.coefficients[:, self._buses]
        own[:, count + self._live] = stretch.turning_rad[:, self._plant.grid.ac.island_of[self._buses]]
        first = stretch.per_second(own)
        second = stretch.per_second(first)
        voltages = own[:, :count], first[:, :count], second[:, :count]
        columns = (terms, *voltages, first[:, count:], second[:, count:], angles)
        return stretch, np.ascontiguousarray(np.hstack(columns)).view(float), []
