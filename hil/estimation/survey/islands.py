"""The observable islands: buses that are seen, and joined by closed branches."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hil.grid.network import Network


def observable_islands(network: Network, names: Sequence[str], unobservable: Collection[str]) -> list[list[str]]:
    """Of the AC or the DC network, largest first. `names` holds the name of each bus's voltage."""
    seen = np.array([name not in unobservable for name in names], np.bool_) & (network.island_of >= 0)
    joins = network.closed & seen[network.from_bus] & seen[network.to_bus]
    ends = (network.from_bus[joins], network.to_bus[joins])
    _, labels = connected_components(sparse.csr_array((np.ones(joins.sum()), ends), (len(names),) * 2), directed=False)
    islands: dict[int, list[str]] = {}
    for bus in np.flatnonzero(seen).tolist():
        islands.setdefault(labels[bus], []).append(names[bus])
    return sorted(islands.values(), key=len, reverse=True)
