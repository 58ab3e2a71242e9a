"""The converters' constraints, imposed on a linear fit through the covariance of the few states that they touch."""

import numpy as np

from hil.estimation.compiled import Complexes, Flags, Floats, Indices, Matrix
from hil.estimation.fit import TOLERANCE
from hil.estimation.held import kernels, projection
from hil.estimation.held.pattern import Pattern
from hil.estimation.held.solver import Factor
from hil.estimation.method import Method
from hil.estimation.observability import View

_MOST_ITERATIONS = 6  # below the count at which the long way holds corners


def can_project(method: Method, hidden: Flags) -> bool:
    """Whether the linear stage sees all that the constraints touch, but for states that one row merely defines."""
    rows, ends = method.rows, method.rows.first_entry[1:][~method.linear]
    named = np.repeat(~method.linear, np.diff(rows.first_entry)) & hidden[rows.columns]
    entries = np.flatnonzero(named)
    return bool(np.isin(entries + 1, ends).all() and (np.bincount(rows.columns)[rows.columns[entries]] == 1).all())


class Converters:
    """For one held factor of the linear stage, which has this `view`."""

    def __init__(self, method: Method, view: View, pattern: Pattern, held: Factor) -> None:
        self._method, self._view = method, view
        rows, curved = method.rows, np.flatnonzero(~method.linear)
        defines = view.hidden_states[rows.columns[rows.first_entry[curved + 1] - 1]]
        order = np.r_[curved[~defines], curved[defines]]
        entries = np.concatenate([np.arange(*rows.first_entry[row : row + 2]) for row in order.tolist()])
        states, places = np.unique(rows.columns[entries], return_inverse=True)
        own = np.searchsorted(pattern.states[:, 0], states, side="right") - 1
        is_imaginary, nodes = states > pattern.states[own, 0], own + rows.measurements
        pushed, column = np.unique(nodes, return_inverse=True)
        self._rows = order.astype(np.int32).ravel()
        self._touched = np.column_stack([states, nodes, column, is_imaginary]).astype(np.uint32).reshape(-1, 4)
        self._layout = (
            np.cumsum(np.r_[0, np.diff(rows.first_entry)[order]], dtype=np.int32),
            np.column_stack([entries, places]).astype(np.uint32).reshape(-1, 2),
            self._touched,
        )
        self._defined = states[view.hidden_states[states]], nodes[view.hidden_states[states]]

        among = np.empty((len(pushed), 2 * len(pushed)))
        self._influence = np.empty((rows.measurements, 2 * len(pushed)))
        kernels.respond(
            pattern.links, held.terms, held.spread, pushed.astype(np.int32).ravel(), rows.measurements, among,
            self._influence,
        )  # fmt: skip
        part = np.where(is_imaginary, 1j, 1)
        self._covariance = np.ascontiguousarray(
            (part.conj()[:, None] * among.view(np.complex128)[np.ix_(column, column)] * part).real
        )

        count = int(np.count_nonzero(~defines))
        self._x, self._values, self._offset = method.flat.copy(), rows.values.copy(), np.zeros(rows.count)
        self._free, self._shift = np.zeros(len(states)), np.zeros(len(states))
        self._moves, self._factor = np.zeros((count, len(states))), np.zeros((count, count))
        self._applying = np.ones(rows.count, np.bool_)

    def start(self, nodes: Complexes) -> bool:
        """From a frame's linear fit, as the long way does. False if that lifts a constraint, as for a blocked LCC."""
        self._shift.fill(0.0)
        projection.pick(self._touched, nodes, self._shift, self._free)
        self._x[self._touched[:, 0]] = self._free
        self._x[self._defined[0]] = self._method.flat[self._defined[0]]
        return bool(self._method.start(self._x, self._view)[self._rows].all())

    def settle(self, nodes: Complexes, force: Complexes) -> int:
        """Find the `force` that takes the fit onto the constraints. Returns the iterations, or 0 if it is slow."""
        projection.pick(self._touched, nodes, self._shift, self._free)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            self._method.linearise(self._x, self._applying, self._values, self._offset)
            moved = projection.project(
                self._rows, *self._layout, self._values, self._offset, self._covariance, self._free, self._moves,
                self._factor, self._shift, force, self._x,
            )  # fmt: skip
            if not moved >= TOLERANCE:
                return iteration if moved < TOLERANCE else 0
        return 0

    def define(self, nodes: Complexes) -> None:
        """Write the states that only a constraint sees."""
        nodes[self._defined[1]] = self._x[self._defined[0]]

    def clear(
        self, held: Matrix, variances: Floats, limit: float, doubtful: Indices, values: Complexes, nodes: Complexes
    ) -> bool:
        """Whether the constraints, as last settled, account for these residuals."""
        return projection.clear(
            *self._layout, self._values, self._factor, self._influence, held, variances, limit, doubtful, values, nodes
        )
