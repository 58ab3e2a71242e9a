"""What follows from which measurements are present: the rows to use, and where each bus's angle starts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hil.estimation.compiled import Complexes, Flags, Indices
from hil.estimation.observability import Observability, View
from hil.grid.arrays import Floats, Ints
from hil.grid.model import Grid

if TYPE_CHECKING:
    from hil.estimation.iterative.model import Iterative


@dataclass(frozen=True, slots=True)
class References:
    """For each island, the bus whose angle is held while it has no voltage phasor."""

    buses: Ints
    directions: Complexes
    island_of: Ints  # for each bus, which of them serves it; -1 for none

    def on(self, grid: Grid) -> "References":
        """Of islands that a switch has joined, the first one's serves all. A part that is cut off has none."""
        islands, first = np.unique(grid.ac.island_of[self.buses], return_index=True)
        serving = np.full(grid.ac.island_count + 1, -1)
        serving[islands] = first
        return References(self.buses, self.directions, serving[grid.ac.island_of])


@dataclass(frozen=True, slots=True)
class Plan:
    used: Flags
    view: View
    held: Ints  # the islands whose reference applies
    sources: Indices  # the buses of the voltage phasors in use, and of those references
    anchors: Ints  # for each bus, the row of its nearest PMU's voltage or of its island's reference
    lone: list[Ints]  # for each island with just one voltage phasor, the rows of its magnitudes, if three or more


def references_of(grid: Grid) -> References:
    """An island's slack at its stated angle, or else its first bus at zero."""
    buses, angles_rad = np.array([island[0] for island in grid.islands], np.int64), np.zeros(len(grid.islands))
    for generator in reversed(grid.generators):
        bus = grid.bus_index[generator.bus]
        if generator.slack and generator.in_service and (island := grid.ac.island_of[bus]) >= 0:
            buses[island], angles_rad[island] = bus, generator.angle_rad
    return References(buses, np.exp(1j * angles_rad).ravel(), grid.ac.island_of)


def nearest_pmus(grid: Grid, pmus: Indices) -> tuple[Ints, Floats]:
    """The paper's (17) and (18): each bus's nearest of the buses `pmus`, and how many branches away.

    A bus that none reaches has a negative one.
    """
    ac, size = grid.ac, len(grid.buses)
    ends = ac.from_bus[ac.closed].astype(np.int32), ac.to_bus[ac.closed].astype(np.int32)
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), (size, size))
    distances, _, nearest = dijkstra(
        graph, directed=False, indices=pmus, unweighted=True, min_only=True, return_predecessors=True
    )
    return nearest, distances


def make_plan(method: "Iterative", observability: Observability, present: Flags) -> Plan:
    """A row at an unobservable bus has no angle to be converted with. Leaving it out may hide more, and so on."""
    rows, grid, used = method.rows, method.measured.grid, present.copy()
    islands, phasors, magnitudes = method.references.island_of, method.phasors, method.magnitudes
    references = len(method.references.buses)
    first_reference = rows.count - 2 * references
    needed = rows.values != 0  # not so the far end of an open branch
    needed[rows.first_entry[:-1]] = True
    pmus = used[phasors.rows]
    while True:
        held = np.setdiff1d(islands[magnitudes.buses[used[magnitudes.rows]]], [-1, *islands[phasors.buses[pmus]]])
        used[first_reference:] = np.repeat(np.isin(np.arange(references), held), 2)
        view = observability.view(used)
        unusable = used & np.logical_or.reduceat(view.hidden_states[rows.columns] & needed, rows.first_entry[:-1])
        if not unusable.any():
            break
        used &= ~unusable
    sources = np.concatenate((phasors.buses[pmus], method.references.buses[held])).astype(np.int32).ravel()
    anchors = np.zeros(len(grid.buses), np.int64)
    if len(sources):
        anchors[sources] = np.concatenate((phasors.rows[pmus], first_reference + 2 * held))
        anchors = anchors[nearest_pmus(grid, sources)[0].clip(0)]
    alone, counts = np.unique(islands[phasors.buses[pmus]], return_counts=True)
    lone = [magnitudes.rows[used[magnitudes.rows] & (islands[magnitudes.buses] == each)] for each in alone[counts == 1]]
    return Plan(used, view, held, sources, anchors, [each.astype(np.int64) for each in lone if len(each) > 2])
