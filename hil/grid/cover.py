"""The fewest buses whose PMUs see every bus. A PMU sees its own bus and, through its currents, the neighbours."""

import heapq

import numpy as np
from scipy import sparse

from hil.grid.arrays import Bools, Ints, Sparse
from hil.grid.model import Grid

# Limits of size, not of time, so that every machine gives the same placement.
_MOST_BUSES_FOR_MILP = 3000
_MOST_NODES = 200


def pmu_sites(grid: Grid) -> Bools:
    """Where a PMU can stand: in service, and not inside a converter station."""
    inner = {lcc.valve_bus for lcc in grid.lccs} | {bus for v in grid.vscs for bus in (v.filter_bus, v.valve_bus)}
    return np.array([bus.in_service and bus.name not in inner for bus in grid.buses], dtype=bool)


def cover(grid: Grid, times: int) -> Ints:
    """Buses for PMUs, such that `times` of them see each bus, or all that can. It counts on no zero injection."""
    ac, sites = grid.ac, np.flatnonzero(pmu_sites(grid))
    near, far = np.r_[ac.from_bus[ac.closed], sites], np.r_[ac.to_bus[ac.closed], sites]
    links = sparse.csr_array((np.ones(len(near)), (near, far)), shape=(len(grid.buses),) * 2)
    sees = sparse.csc_array((links + links.T > 0).astype(np.int64))[:, sites]  # buses × sites
    needs = np.minimum(times, sees.sum(axis=1))
    chosen = _by_milp(sees, needs) if 0 < len(sites) <= _MOST_BUSES_FOR_MILP else None
    return sites[_greedily(sees, needs) if chosen is None else chosen]


def _by_milp(sees: Sparse, needs: Ints) -> Bools | None:
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

    ones = np.ones(sees.shape[1])
    constraint = LinearConstraint(sees.astype(float), lb=needs)
    found = milp(
        ones, integrality=ones, bounds=Bounds(0, 1), constraints=constraint, options={"node_limit": _MOST_NODES}
    )
    return None if found.x is None else np.asarray(found.x > 0.5)


def _greedily(sees: Sparse, needs: Ints) -> Bools:
    """Take the site that helps most, a bus with few neighbours counting for more; then drop what is spare."""
    seen_from = [each.tolist() for each in np.split(sees.indices, sees.indptr[1:-1])]
    lacking, worth = needs.tolist(), (1 / np.maximum(sees.sum(axis=1) - needs, 0.01) ** 2).tolist()

    def gain(site: int) -> float:
        return float(sum(worth[bus] for bus in seen_from[site] if lacking[bus] > 0))

    def place(site: int, count: int) -> None:
        chosen[site] = count > 0
        for bus in seen_from[site]:
            lacking[bus] -= count

    chosen, order = np.zeros(sees.shape[1], dtype=bool), []
    queue = sorted((-gain(site), site) for site in range(len(chosen)))
    while queue:
        promised, site = heapq.heappop(queue)
        if (now := gain(site)) == -promised > 0:
            place(site, 1)
            order.append(site)
        elif now > 0:
            heapq.heappush(queue, (-now, site))
    for site in order:
        if all(lacking[bus] < 0 for bus in seen_from[site]):
            place(site, -1)
    return chosen
