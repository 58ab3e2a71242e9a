"""Phasor states as magnitude and angle. Rows are derived in rectangular form, and turned by the chain rule."""

import math

import numpy as np
from scipy import sparse

from hil.estimation.compiled import Floats, Indices, Table, kernel
from hil.estimation.rows import Rows
from hil.grid.arrays import Sparse

_SHORTEST_LEVER = 0.01  # pu


class Coordinates:
    """Each of `pairs` is the first of two states that make a phasor. The other states are the same in both forms."""

    def __init__(self, rows: Rows, pairs: Indices) -> None:
        self._pairs = pairs
        lengths = np.diff(rows.first_entry)
        row_of = np.repeat(np.arange(rows.count), lengths)
        entries = np.flatnonzero(np.isin(rows.columns, pairs) & (lengths[row_of] > 1))  # a status's row has one zero
        self._entries = np.ascontiguousarray(np.transpose([row_of[entries], entries, rows.columns[entries]]), np.int32)

    def make_polar(self, x: Floats) -> None:
        _make_polar(self._pairs, x)

    def rectangular(self, x: Floats) -> Floats:
        point = np.empty(len(x))
        _rectangular(self._pairs, x, point)
        return point

    def turn(self, x: Floats, values: Floats, offset: Floats) -> None:
        """Rewrite rows that were linearised in the rectangular states as rows in the polar ones."""
        _turn(self._pairs, self._entries, x, np.empty(len(x)), values, offset)

    def finish_step(self, before: Floats, x: Floats) -> None:
        """Take the step from `before` to x along each phasor's tangent, which is sound even through zero."""
        _finish_step(self._pairs, before, x)

    def jacobian(self, x: Floats) -> Sparse:
        """Of the rectangular states by the polar ones."""
        pairs, diagonal, above, below = self._pairs, np.ones(len(x)), np.zeros(len(x) - 1), np.zeros(len(x) - 1)
        cos, sin = np.cos(x[pairs + 1]), np.sin(x[pairs + 1])
        lever = np.where(x[pairs] > _SHORTEST_LEVER, x[pairs], 1.0)
        diagonal[pairs], diagonal[pairs + 1], above[pairs], below[pairs] = cos, lever * cos, -lever * sin, sin
        return sparse.csr_array(sparse.diags_array([below, diagonal, above], offsets=[-1, 0, 1]))


@kernel
def _lever(magnitude: float) -> float:
    """How far a phasor moves for a unit of its angle state. Near zero that column would vanish, so it is the arc's."""
    return magnitude if magnitude > _SHORTEST_LEVER else 1.0


@kernel
def _make_polar(pairs: Indices, x: Floats) -> None:
    for k in pairs:
        x[k], x[k + 1] = math.hypot(x[k], x[k + 1]), math.atan2(x[k + 1], x[k])


@kernel
def _rectangular(pairs: Indices, x: Floats, point: Floats) -> None:
    for state in range(len(x)):
        point[state] = x[state]
    for k in pairs:
        point[k], point[k + 1] = x[k] * math.cos(x[k + 1]), x[k] * math.sin(x[k + 1])


@kernel
def _turn(pairs: Indices, entries: Table, x: Floats, directions: Floats, values: Floats, offset: Floats) -> None:
    for k in pairs:
        directions[k], directions[k + 1] = math.cos(x[k + 1]), math.sin(x[k + 1])
    for i in range(len(entries)):
        row, at, k = entries[i, 0], entries[i, 1], entries[i, 2]
        cos, sin, by_real, by_imaginary = directions[k], directions[k + 1], values[at], values[at + 1]
        values[at] = by_real * cos + by_imaginary * sin
        values[at + 1] = (by_imaginary * cos - by_real * sin) * _lever(x[k])
        offset[row] -= values[at + 1] * x[k + 1]


@kernel
def _finish_step(pairs: Indices, before: Floats, x: Floats) -> None:
    for k in pairs:
        along, across = x[k], (x[k + 1] - before[k + 1]) * _lever(before[k])
        x[k], x[k + 1] = math.hypot(along, across), before[k + 1] + math.atan2(across, along)
