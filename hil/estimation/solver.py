"""Sparse, equality-constrained weighted least squares on a fixed pattern. It knows nothing of grids."""

from itertools import chain

import numpy as np

from hil.estimation import givens
from hil.estimation.compiled import Flags, Floats, Indices, Matrix
from hil.estimation.fronts import FEEDS, FEEDS_END, PARENT, WIDTH, Tree
from hil.estimation.rows import Rows

_MOST_PASSES = 3
_ROUNDING = 1e-14


class Solver:
    """One factorisation, kept up to date: only the fronts that a change reaches are computed again.

    A row's `scale` is 1/σ, or 0 to leave it out. Constraints enter the factor as very stiff rows, so
    redundant ones do no harm, and `solve` updates their multipliers until they hold to rounding.
    """

    def __init__(self, rows: Rows, tree: Tree, negligible: float = 1e-100) -> None:
        self._rows, self._tree, self._negligible = rows, tree, negligible
        self._measured, self._count = rows.measured, rows.count
        widest = int(tree.fronts[:, WIDTH].max())
        self._pool, self._covariance = np.zeros(tree.pool_size), np.zeros(tree.pool_size)
        self._variances = self._covariance[: 2 * rows.count].reshape(rows.count, 2)
        self._log = (
            np.zeros(tree.log_size, np.int32),
            np.zeros((tree.log_size, 2)),
            np.zeros(len(tree.feeds), np.int32),
        )
        self._stale, self._ranks = np.ones(len(tree.fronts), np.bool_), np.zeros(len(tree.fronts), np.int32)
        self._all_fronts = np.arange(len(tree.fronts), dtype=np.int32)
        self._row, self._block = np.zeros(widest), np.zeros((2 * widest + 2, 2 * widest + 2))
        self._work, self._leftover = np.zeros(rows.count + len(tree.states)), np.zeros(len(tree.feeds))
        self._rotated = self._work[rows.count :]
        self._damping, self._step, self._zeros = (np.zeros(rows.states) for _ in range(3))
        self._values, self._scale = rows.values, np.zeros(rows.count)
        self._loaded_scale = np.zeros(rows.count)
        self._constant: Floats | None = None
        self._inverted = False
        self._refactorise()

    @property
    def tree(self) -> Tree:
        return self._tree

    @property
    def factor(self) -> Floats:
        """R, where the tree places each front's triangle."""
        return self._pool

    def factorise(self, values: Floats, scale: Floats, damped: Flags, damping: float) -> None:
        """The `damped` states resist a step with a 1/σ of `damping`, which settles those that no row sees."""
        self._constant = None
        self._load(values, scale, damped, damping)

    def reweigh(self, values: Floats, scale: Floats, damped: Flags, damping: float) -> None:
        """As `factorise`, for `values` that are never written to. It looks only at rows whose scale has changed."""
        self._load(values, scale, damped, damping)
        self._constant = values

    def solve(self, z: Floats, offset: Floats, x: Floats, fitted: Floats) -> tuple[float, float]:
        """Move `x` to where Hx + offset best fits `z`, and write that fit. Returns J and the largest move."""
        rows, tree, step, work = self._rows, self._tree, self._step, self._work
        problem = (
            rows.first_entry, rows.columns, self._values, offset, z, self._scale, self._measured,
            self._damping,
        )  # fmt: skip
        givens.refine(*problem, self._zeros, x, fitted, np.zeros(self._count), work)
        multipliers, moved = np.zeros(self._count), 0.0
        for _ in range(_MOST_PASSES):
            least = self._rotate(self._all_fronts, self._leftover)
            givens.substitute(tree.fronts, tree.states, self._pool, self._rotated, self._zeros, 0.0, step)
            objective, violation, move = givens.refine(*problem, step, x, fitted, multipliers, work)
            moved += move
            # The rotations give the least J there is. An x that reaches it needs no refinement.
            if violation < _ROUNDING and (move < 1e-12 or abs(objective - least) < 1e-9 * objective):
                break
        return objective, moved

    def residual_variances(self) -> Matrix:
        """For each row, in units of σ²: its residual's variance, and the covariance with the next row's if
        the two are one phasor."""
        self._catch_up()
        if not self._inverted:
            givens.invert(self._tree.fronts, self._tree.feeds, *self._log, self._covariance, self._block)
            self._inverted = True
        return self._variances

    def rough_variances(self, sharp: Indices | None = None) -> tuple[Matrix, Floats] | None:
        """Quicker `residual_variances`, if it has any, and by how much each measurement's may be too large.

        Those of the `sharp` measurements are worked out with more care.
        """
        return None

    def residual_covariance(self, rows: list[int]) -> Matrix:
        """The dense covariance of a few rows' residuals, in units of their σ."""
        self._catch_up()
        fronts, path = self._tree.fronts, self._path(rows)
        leftovers = np.empty((len(rows), int((fronts[path, FEEDS_END] - fronts[path, FEEDS]).sum())))
        self._work[: self._count] = 0.0
        for row, leftover in zip(rows, leftovers, strict=True):
            self._work[row] = 1.0
            self._rotate(path, leftover)
        return np.asarray(leftovers @ leftovers.T)

    def residual_variance(self, rows: list[int], weights: Floats) -> float:
        """That of a weighted sum of a few rows' residuals, in units of their σ."""
        return float(self.variances_of_sums([rows], weights)[0])

    def variances_of_sums(self, groups: list[list[int]], weights: Floats) -> Floats:
        """`residual_variance` of many groups, whose weights lie end to end. It leaves the interpreter to others."""
        self._catch_up()
        self._work[: self._count] = 0.0
        tree, variances = self._tree, np.empty(len(groups))
        first, rows = np.cumsum([0, *map(len, groups)], dtype=np.int32), np.fromiter(chain(*groups), np.int32)
        givens.project(
            tree.fronts, tree.feeds, *self._log, tree.front_of_row, first, rows, weights,
            np.zeros(len(tree.fronts), np.bool_), self._all_fronts.copy(), self._work, self._leftover, variances,
        )  # fmt: skip
        return variances

    def null_vector(self, free: Floats) -> Floats:
        """A change of state that no row sees, taking `free` where the choice is open."""
        tree, vector = self._tree, np.empty(self._rows.states)
        nothing = np.zeros(len(tree.states))
        givens.substitute(tree.fronts, tree.states, self._pool, nothing, free, self._negligible / 10, vector)
        return vector

    def rank(self) -> int:
        return int(self._ranks.sum())

    def _catch_up(self) -> None:
        """A solver that puts its factorisation off does it here."""

    def _load(self, values: Floats, scale: Floats, damped: Flags, damping: float) -> None:
        self._values, self._scale = values, scale
        tree = self._tree
        if givens.load(
            self._rows.first_entry, tree.front_of_row, tree.front_of_state, values, scale, damped, damping,
            values is self._constant, self._pool, self._loaded_scale, self._damping, self._stale,
        ):  # fmt: skip
            self._refactorise()

    def _path(self, rows: list[int]) -> Indices:
        """The fronts from these rows up to the root."""
        fronts, reached = self._tree.fronts, set()
        for front in self._tree.front_of_row[rows].tolist():
            while front >= 0 and front not in reached:
                reached.add(front)
                front = int(fronts[front, PARENT])
        return np.array(sorted(reached), np.int32).ravel()

    def _rotate(self, path: Indices, leftover: Floats) -> float:
        tree = self._tree
        return givens.rotate(path, tree.fronts, tree.feeds, *self._log, self._count, self._work, leftover)

    def _refactorise(self) -> None:
        tree = self._tree
        givens.factorise(
            tree.fronts, tree.feeds, tree.states, tree.places, self._damping, self._negligible, self._stale,
            self._pool, *self._log, self._row, self._ranks,
        )  # fmt: skip
        self._inverted = False
