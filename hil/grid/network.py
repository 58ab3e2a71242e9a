"""The AC or the DC network as sparse matrices that turn bus voltages into currents."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hil.grid.arrays import Bools, Ints, Sparse
from hil.grid.elements import Branch, DcLine
from hil.grid.vsc import station_filter

if TYPE_CHECKING:
    from hil.grid.model import Grid


@dataclass(frozen=True, eq=False)
class Network:
    """The matrices are complex for AC and real for DC, and are made at their first use. An open branch has no entry."""

    from_bus: Ints
    to_bus: Ints
    closed: Bools  # the branch and both its buses are in service
    live: Bools  # the bus is in service
    two_port: tuple[NDArray[Any], ...]  # of every branch, open or not: from-from, from-to, to-from and to-to
    shunts: NDArray[Any]

    @cached_property
    def admittance(self) -> Sparse:
        """Buses × buses: the current injected at each bus, shunts being part of the network."""
        f, t, buses = self.from_bus[self.closed], self.to_bus[self.closed], np.flatnonzero(self.live)
        entries = np.concatenate([*(entry[self.closed] for entry in self.two_port), self.shunts[self.live]])
        places = np.r_[f, f, t, t, buses], np.r_[f, t, f, t, buses]
        return sparse.csr_array((entries, places), (len(self.live),) * 2)

    @cached_property
    def from_admittance(self) -> Sparse:
        """Branches × buses: the current into each branch at its from end."""
        return self._by_branch(*self.two_port[:2])

    @cached_property
    def to_admittance(self) -> Sparse:
        return self._by_branch(*self.two_port[2:])

    @cached_property
    def island_of(self) -> Ints:
        """For each bus, counted in the order of their first buses; -1 if out of service."""
        ends = self.from_bus[self.closed], self.to_bus[self.closed]
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), (len(self.live),) * 2)
        return numbered(np.where(self.live, connected_components(graph, directed=False)[1], -1))

    @property
    def island_count(self) -> int:
        return int(self.island_of.max(initial=-1)) + 1

    @cached_property
    def closable(self) -> Bools:
        """Both buses of the branch are in service."""
        return self.live[self.from_bus] & self.live[self.to_bus]

    @cached_property
    def links(self) -> list[list[tuple[int, int]]]:
        """For each bus, its branches, open or not, each with its far end."""
        links: list[list[tuple[int, int]]] = [[] for _ in self.live]
        for branch, (near, far) in enumerate(zip(self.from_bus.tolist(), self.to_bus.tolist(), strict=True)):
            links[near].append((branch, far))
            links[far].append((branch, near))
        return links

    def current(self, bus: int, branch: int | None = None) -> dict[int, complex]:
        """One row of a matrix, by bus, without making the matrix: the current into one branch, or else into all."""
        row = {bus: self.shunts.item(bus)} if branch is None and self.live[bus] else {}
        for each, far in self.links[bus]:
            if branch in (None, each) and self.closed[each]:
                own, mutual = self.two_port[:2] if self.from_bus[each] == bus else self.two_port[:1:-1]
                row[bus] = row.get(bus, 0) + own.item(each)
                row[far] = row.get(far, 0) + mutual.item(each)
        return dict(sorted(row.items()))

    def _by_branch(self, at_from: NDArray[Any], at_to: NDArray[Any]) -> Sparse:
        k = np.flatnonzero(self.closed)
        places = np.r_[k, k], np.r_[self.from_bus[k], self.to_bus[k]]
        return sparse.csr_array((np.r_[at_from[k], at_to[k]], places), (len(self.closed), len(self.live)))


def numbered(labels: Ints) -> Ints:
    """The same groups, counted from 0 in the order of their first members. -1 stays."""
    count = int(labels.max(initial=-1)) + 1
    first = np.full(count + 1, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    numbers: Ints = np.append(first[:count].argsort().argsort(), -1)[labels]
    return numbers


def ac_network(grid: Grid) -> Network:
    branches = grid.all_branches
    r, x, b, ratio, shift_rad = (_column(branches, key, float) for key in ("r", "x", "b", "ratio", "shift_rad"))
    series, tap = 1 / (r + 1j * x), ratio * np.exp(1j * shift_rad)
    own = series + 0.5j * b
    shunts = np.zeros(len(grid.buses), dtype=complex)
    for shunt in (*grid.shunts, *map(station_filter, grid.vscs)):
        shunts[grid.bus_index[shunt.bus]] += complex(shunt.g, shunt.b) * shunt.in_service
    live = np.array([bus.in_service for bus in grid.buses], dtype=bool)
    at_from, at_to = _column(branches, "from_shunt", complex), _column(branches, "to_shunt", complex)
    two_port = (own / abs(tap) ** 2 + at_from, -series / tap.conj(), -series / tap, own + at_to)
    return _network(grid.bus_index, live, branches, two_port, shunts * live)


def dc_network(grid: Grid) -> Network:
    g = np.array([grid.dc_buses[grid.dc_bus_index[line.to_bus]].poles / line.r for line in grid.dc_lines])
    size = len(grid.dc_buses)
    return _network(grid.dc_bus_index, np.ones(size, dtype=bool), grid.dc_lines, (g, -g, -g, g), np.zeros(size))


def _column(branches: Sequence[Branch], key: str, kind: type) -> NDArray[Any]:
    return np.fromiter(map(attrgetter(key), branches), kind, len(branches))


def _network(
    index: dict[str, int],
    live: Bools,
    branches: Sequence[Branch | DcLine],
    two_port: tuple[NDArray[Any], ...],
    shunts: NDArray[Any],
) -> Network:
    from_bus = np.array([index[branch.from_bus] for branch in branches], dtype=np.int64)
    to_bus = np.array([index[branch.to_bus] for branch in branches], dtype=np.int64)
    closed = np.array([branch.in_service for branch in branches], dtype=bool) & live[from_bus] & live[to_bus]
    return Network(from_bus, to_bus, closed, live, two_port, shunts)
