"""Solve RᵀR · step = gradient with a real factor R = D·U, laid out as one flat list of U's entries.

The list runs up the elimination tree level by level. It has no short loops for the processor to mispredict, and
neighbours in it seldom wait for each other.
"""

import numpy as np

from hil.estimation.compiled import Floats, Links, kernel
from hil.estimation.fronts import PARENT, PIVOTS, STATES, TRIANGLE, WIDTH, Tree


class Gain:
    def __init__(self, tree: Tree) -> None:
        fronts = tree.fronts
        lowest = [0] * len(fronts)
        for child, (pivots, parent) in enumerate(fronts[:, [PIVOTS, PARENT]].tolist()):
            if parent >= 0:
                lowest[parent] = max(lowest[parent], lowest[child] + pivots)
        places = np.arange(fronts[:, WIDTH].max())
        front, row = np.nonzero(places < fronts[:, [PIVOTS]])
        slot, width = fronts[front, STATES] + row, fronts[front, WIDTH]
        diagonal = fronts[front, TRIANGLE] + row * (width + 1)
        pivot, place = np.nonzero(places < (width - row - 1)[:, None])
        order = np.lexsort((place, (np.array(lowest)[front] + row)[pivot]))
        pivot, beyond = pivot[order], place[order] + 1
        self._links: Links = tree.states[np.column_stack([slot[pivot], slot[pivot] + beyond])].astype(np.uint32)
        self._sources, self._diagonals = diagonal[pivot] + beyond, diagonal[np.argsort(tree.states[slot])]
        self._terms: Floats = np.zeros(len(self._links))
        self._spread: Floats = np.zeros(len(self._diagonals))

    def hold(self, factor: Floats) -> None:
        """A state without a pivot stays where it is."""
        pivots = factor[self._diagonals]
        inverse = np.divide(1.0, pivots, out=np.zeros(len(pivots)), where=pivots != 0)
        self._terms, self._spread = -factor[self._sources] * inverse[self._links[:, 0]], inverse * inverse

    def promise(self, downhill: Floats) -> float:
        """The first half of a solve, in place. Returns the fall of J that the step promises."""
        return _up(self._links, self._terms, self._spread, downhill)

    def take_step(self, half_solved: Floats, x: Floats) -> None:
        _down(self._links, self._terms, half_solved, x)


@kernel
def _up(links: Links, terms: Floats, spread: Floats, vector: Floats) -> float:
    for k in range(len(terms)):
        vector[links[k, 1]] += terms[k] * vector[links[k, 0]]
    fall = 0.0
    for state in range(len(vector)):
        fall += vector[state] * vector[state] * spread[state]
        vector[state] *= spread[state]
    return fall


@kernel
def _down(links: Links, terms: Floats, vector: Floats, x: Floats) -> None:
    for k in range(len(terms) - 1, -1, -1):
        at = np.uint64(k)
        vector[links[at, 0]] += terms[at] * vector[links[at, 1]]
    for state in range(len(x)):
        x[state] += vector[state]
