"""Places the nodes of a network on a plane, the same way every time."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hil.grid.arrays import Floats, Ints

_MOST_RELAXED = 400
_PIVOTS = 40
_SWEEPS = 80
_GOLDEN_ANGLE_RAD = 2.399963


def lay_out(count: int, edges: Ints) -> Floats:
    """Nodes × (x, y), with an edge about 1 long, the longer extent along x, and the least corner at zero.

    Pivot MDS (Brandes and Pich) gives the shape. Stress majorisation (Gansner, Koren and North) then evens out the
    edges, where its cost of count² a sweep allows.
    """
    if count < 2:
        return np.zeros((count, 2))
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.astype(np.int32).T)), shape=(count, count))
    turns = _GOLDEN_ANGLE_RAD * np.arange(count)
    nudges = np.column_stack((np.cos(turns), np.sin(turns)))  # twins would otherwise share a place
    hops = _hops(graph, np.arange(count)) if count <= _MOST_RELAXED else None
    places = _pivot_scaling(lambda node: _hops(graph, np.array([node]))[0] if hops is None else hops[node], count)
    if len(edges):
        places /= np.linalg.norm(places[edges[:, 0]] - places[edges[:, 1]], axis=1).mean() or 1
    places += 0.2 * nudges
    if hops is not None:
        places = _relaxed(places, hops)
    places -= places.mean(axis=0)
    places = places @ np.linalg.eigh(places.T @ places)[1][:, ::-1]
    places *= np.where(places[0] > 0, -1, 1)  # the first node goes to the top left
    upright: Floats = places - places.min(axis=0)
    return upright


def _hops(graph: sparse.csr_array, sources: Ints) -> Floats:
    """Parts that nothing joins are set a little further apart than any others."""
    hops: Floats = dijkstra(graph, directed=False, unweighted=True, indices=sources)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    return hops


def _pivot_scaling(hops_from: Callable[[int], Floats], count: int) -> Floats:
    rows = [hops_from(0)]
    for _ in range(min(count, _PIVOTS) - 1):
        rows.append(hops_from(int(np.min(rows, axis=0).argmax())))
    squares = np.array(rows).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes = np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    places = centred @ (axes * np.where(axes[0] < 0, -1, 1))
    scaled: Floats = places / np.sqrt(np.linalg.norm(places, axis=0) + 1e-9)
    return scaled


def _relaxed(places: Floats, hops: Floats) -> Floats:
    np.fill_diagonal(hops, np.inf)
    weights = hops**-2
    solver = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(hops))
    points = places[:, 0] + 1j * places[:, 1]
    for _ in range(_SWEEPS):
        pulls = 1 / (hops * np.maximum(np.abs(points[:, None] - points), 1e-9))
        pulled = pulls.sum(axis=1) * points - np.einsum("ij,j", pulls, points)
        points = np.einsum("ij,j", solver, pulled)
    return np.column_stack((points.real, points.imag))
