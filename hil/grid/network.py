"""The AC or the DC network as sparse matrices that turn bus voltages into currents."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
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
    """The matrices are complex for AC and real for DC. An open branch has empty rows."""

    from_bus: Ints
    to_bus: Ints
    closed: Bools  # the branch and both its buses are in service
    admittance: Sparse  # buses × buses: the current injected at each bus, shunts being part of the network
    from_admittance: Sparse  # branches × buses: the current into each branch at its from end
    to_admittance: Sparse
    island_of: Ints  # for each bus, counted in the order of their first buses; -1 if out of service
    two_port: tuple[NDArray[Any], ...]  # of every branch, open or not: from-from, from-to, to-from and to-to
    shunts: NDArray[Any]

    @property
    def island_count(self) -> int:
        return int(self.island_of.max(initial=-1)) + 1

    def with_closed(self, closed: Bools) -> Network:
        return _assembled(self.from_bus, self.to_bus, closed, self.island_of >= 0, self.two_port, self.shunts)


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
    return _assembled(from_bus, to_bus, closed, live, two_port, shunts)


def _assembled(
    from_bus: Ints, to_bus: Ints, closed: Bools, live: Bools, two_port: tuple[NDArray[Any], ...], shunts: NDArray[Any]
) -> Network:
    k, f, t, buses = np.flatnonzero(closed), from_bus[closed], to_bus[closed], np.flatnonzero(live)
    ff, ft, tf, tt = (entry[closed] for entry in two_port)
    square, tall = (len(live), len(live)), (len(closed), len(live))

    _, labels = connected_components(sparse.csr_array((np.ones(len(k)), (f, t)), square), directed=False)
    island_of = np.full(len(live), -1, dtype=np.int64)
    island_of[live] = np.unique(labels[live], return_inverse=True)[1]

    entries = np.r_[ff, ft, tf, tt, shunts[live]]
    admittance = sparse.csr_array((entries, (np.r_[f, f, t, t, buses], np.r_[f, t, f, t, buses])), square)
    ends = (np.r_[k, k], np.r_[f, t])
    from_admittance = sparse.csr_array((np.r_[ff, ft], ends), tall)
    to_admittance = sparse.csr_array((np.r_[tf, tt], ends), tall)
    return Network(from_bus, to_bus, closed, admittance, from_admittance, to_admittance, island_of, two_port, shunts)
