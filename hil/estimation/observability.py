"""What a set of rows can and cannot see, by numerical rank. Weights play no part in it."""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from threading import Lock

import numpy as np

from hil.estimation.compiled import Flags, Floats, Indices, kernel
from hil.estimation.fronts import Tree
from hil.estimation.rows import Rows
from hil.estimation.solver import Solver

_NEGLIGIBLE = 1e-9  # beside a row's largest coefficient
_NO_REDUNDANCY = 1e-13
_PATTERNS_KEPT = 128


@dataclass(frozen=True, slots=True, eq=False)
class View:
    """What one set of rows sees."""

    hidden_states: Flags
    hidden_rows: Flags  # rows, in use or not, whose true value the set leaves open
    complete: bool
    rank: int
    degrees_of_freedom: int


class Observability:
    """Judges `rows.values`, which for nonlinear rows must be taken at an ordinary point."""

    def __init__(self, rows: Rows, tree: Tree) -> None:
        # One for the constraints alone, so that after a switch each redoes only the fronts that it reaches.
        self._solver, self._constraints = Solver(rows, tree, _NEGLIGIBLE), Solver(rows, tree, _NEGLIGIBLE)
        self._undamped = np.zeros(rows.states, np.bool_)
        self._probe: Floats = np.random.default_rng(0).uniform(1, 2, rows.states).ravel()
        self._lock = Lock()  # an estimate may be asked for its critical measurements from any thread
        self._judge(rows)

    def of(self, rows: Rows) -> "Observability":
        """For other values on the same pattern. The two share their solvers."""
        other = copy(self)
        other._judge(rows)
        return other

    def _judge(self, rows: Rows) -> None:
        self._rows, self.norms = rows, rows.norms()
        self._unit_scale = 1 / self.norms
        self._cached_view = lru_cache(_PATTERNS_KEPT)(self._view)
        self._cached_rank = lru_cache(_PATTERNS_KEPT)(self._constraint_rank)

    def view(self, used: Flags) -> View:
        return self._cached_view(used.tobytes())

    def critical(self, used: Flags) -> Indices:
        """The measurements in use that nothing else can replace, wholly or in one direction of a phasor."""
        first_row = self._rows.first_row[: self._rows.measurements + 1]
        first, last = first_row[:-1], first_row[1:] - 1
        with self._lock:
            self._factorise(used)
            variances = self._solver.residual_variances()
            a, d, b = variances[first, 0], variances[last, 0], variances[first, 1] * (last > first)
        smaller_eigenvalue = (a + d) / 2 - np.hypot((a - d) / 2, b)
        return np.flatnonzero(used[first] & (smaller_eigenvalue < _NO_REDUNDANCY)).astype(np.int32)

    def _view(self, pattern: bytes) -> View:
        rows, used = self._rows, np.frombuffer(pattern, np.bool_)
        with self._lock:
            fixed = self._cached_rank(pattern[rows.measured :])
            self._factorise(used)
            rank = self._solver.rank()
            null = self._solver.null_vector(self._probe) if rank < rows.states else np.zeros(rank)
        hidden_rows, unused = np.zeros(len(used), np.bool_), np.flatnonzero(~used).astype(np.int32)
        _find_moved(rows.first_entry, rows.columns, rows.values, unused, null, hidden_rows)
        return View(
            hidden_states=null != 0,
            hidden_rows=hidden_rows,
            complete=rank == rows.states,
            rank=rank,
            degrees_of_freedom=int(np.count_nonzero(used[: rows.measured])) - (rank - fixed),
        )

    def _constraint_rank(self, pattern: bytes) -> int:
        used = np.frombuffer(bytes(self._rows.measured) + pattern, np.bool_)
        self._constraints.reweigh(self._rows.values, self._unit_scale * used, self._undamped, 0.0)
        return self._constraints.rank()

    def _factorise(self, used: Flags) -> None:
        self._solver.reweigh(self._rows.values, self._unit_scale * used, self._undamped, 0.0)


@kernel
def _find_moved(
    first_entry: Indices, columns: Indices, values: Floats, rows: Indices, change: Floats, moved: Flags
) -> None:
    """Mark those of the `rows` whose value a `change` of state moves."""
    for row in rows:
        total = size = 0.0
        for entry in range(first_entry[row], first_entry[row + 1]):
            total += values[entry] * change[columns[entry]]
            size += abs(values[entry] * change[columns[entry]])
        moved[row] = abs(total) > _NEGLIGIBLE * size
