"""SCADA gives no absolute angle. In an island with no phasor, a constraint holds that of one bus."""

import cmath
import heapq
import math
from collections import Counter, defaultdict
from copy import copy

import numpy as np

from hil.estimation.compiled import Flags
from hil.estimation.observability import Observability
from hil.estimation.rows import Equation, Rows
from hil.grid.arrays import Complexes, Ints
from hil.grid.model import Grid
from hil.grid.state import QuantityMap

SCADA_KINDS = ("Vm", "Im", "P", "Q")
_SPARES = 3


class References:
    """The `equations` are the last of the rows. Each holds one of the `buses` at its angle in `no_load`.

    An island's own is its slack, or else its first bus. Its best-measured buses are spares for when that is not seen.
    """

    def __init__(self, measured: QuantityMap) -> None:
        grid = measured.grid
        self._island_of, self._islands = grid.ac.island_of, grid.ac.island_count
        roots = _roots(grid)
        self.no_load = _no_load_voltages(grid, roots)
        self._phasors = _placed(measured, ("V", "I"))
        self._scada = _placed(measured, SCADA_KINDS)

        choices: dict[int, list[int]] = {}
        for bus, _ in Counter(measured.locations[k].index for k in self._scada[0].tolist()).most_common():
            own = choices.setdefault(self._island_of[bus], [roots[self._island_of[bus]][0]])
            if bus not in own and len(own) <= _SPARES:
                own.append(bus)
        self.buses = np.array([bus for own in choices.values() for bus in own], np.int64)
        self._ranks = np.array([rank for own in choices.values() for rank in range(len(own))], np.int64)
        self.equations: list[Equation] = [
            ([2 * bus, 2 * bus + 1], np.array([[-u.imag, u.real]]))
            for bus, u in zip(self.buses.tolist(), self.no_load[self.buses].tolist(), strict=True)
        ]

    def on(self, grid: Grid) -> "References":
        """The same equations, for the islands of the switched grid."""
        if np.array_equal(grid.ac.island_of, self._island_of):
            return self
        other, island_of = copy(self), grid.ac.island_of
        other._island_of, other._islands = island_of, grid.ac.island_count
        islands = island_of[self.buses].tolist()
        other._ranks = np.array([islands[:k].count(island) for k, island in enumerate(islands)], np.int64)
        return other

    def hold(self, rows: Rows, observability: Observability, present: Flags) -> None:
        """Mark in `present` the references that its measurements need."""
        held, islands = present[rows.count - len(self.buses) :], self._island_of[self.buses]
        floating = self._heard(self._scada, rows, present) & ~self._heard(self._phasors, rows, present)
        best, fewest = np.zeros(self._islands, np.int64), np.full(self._islands, math.inf)
        for rank in range(_SPARES + 1):
            if not fewest[floating].any():
                break
            held[:] = floating[islands] & (self._ranks == rank)
            hidden = observability.view(present).hidden_states[: 2 * len(self._island_of)].reshape(-1, 2).any(axis=1)
            counts = np.bincount(self._island_of[hidden & (self._island_of >= 0)], minlength=self._islands)
            better = (counts < fewest) & np.isin(np.arange(self._islands), islands[held])
            best[better], fewest[better] = rank, counts[better]
        held[:] = floating[islands] & (self._ranks == best[islands])

    def _heard(self, placed: tuple[Ints, Ints], rows: Rows, present: Flags) -> Flags:
        measurements, buses = placed
        heard = np.zeros(self._islands, np.bool_)
        heard[self._island_of[buses[present[rows.first_row[measurements]]]]] = True
        return heard


def _placed(measured: QuantityMap, kinds: tuple[str, ...]) -> tuple[Ints, Ints]:
    """The measurements of these kinds that have something in service to measure, and the bus of each."""
    live = np.diff(measured.terms.indptr) > 0
    found = np.array([k for k, each in enumerate(measured.quantities) if each.kind in kinds and live[k]], np.int64)
    buses = np.array([measured.locations[k].index for k in found], np.int64)
    in_service = measured.grid.ac.island_of[buses] >= 0
    return found[in_service], buses[in_service]


def _roots(grid: Grid) -> list[tuple[int, float]]:
    """Each island's reference bus, and its angle in radians."""
    roots = [(int(buses[0]), 0.0) for buses in grid.islands]
    for generator in reversed(grid.generators):
        bus = grid.bus_index[generator.bus]
        if generator.slack and generator.in_service and grid.buses[bus].in_service:
            roots[grid.ac.island_of[bus]] = bus, generator.angle_rad
    return roots


def _no_load_voltages(grid: Grid, roots: list[tuple[int, float]]) -> Complexes:
    """1 pu, turned by the phase shifts on the way from the root along the shortest branches."""
    neighbours = defaultdict(list)
    ends = zip(grid.ac.from_bus.tolist(), grid.ac.to_bus.tolist(), grid.ac.closed.tolist(), strict=True)
    for branch, (near, far, closed) in zip(grid.all_branches, ends, strict=True):
        if closed:
            length = math.hypot(branch.r, branch.x)
            neighbours[near].append((length, far, -branch.shift_rad))
            neighbours[far].append((length, near, branch.shift_rad))
    angles: dict[int, float] = {}
    reached = sorted((0.0, bus, angle) for bus, angle in roots)
    while reached:
        _, bus, angle = heapq.heappop(reached)
        if bus not in angles:
            angles[bus] = angle
            for length, far, shift in neighbours[bus]:
                heapq.heappush(reached, (length, far, angle + shift))
    return np.array([cmath.rect(1.0, angles.get(bus, 0.0)) for bus in range(len(grid.buses))], np.complex128)
