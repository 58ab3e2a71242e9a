"""Newton's method for a sparse system that is solved again and again."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hil.grid.arrays import Floats, Ints, Sparse

_MOST_ITERATIONS = 40
_STEP_LENGTHS = np.array([0.5**halvings for halvings in range(10)])
_LARGE, _NEAR = 1000, 1e-3  # variables, and mismatch
_WORTHWHILE_SHRINK = 0.03  # of the mismatch, by a step on old factors


class Attempt(NamedTuple):
    x: Floats
    mismatch: Floats
    iterations: int
    converged: bool


class Newton:
    """Keeps its fill-reducing order, and its last factors for the next solve."""

    def __init__(self, tolerances: Floats) -> None:
        self._tolerances = tolerances
        self._places: Ints | None = None  # of each variable and its equation, in that order
        self._solve: Callable[[Floats], Floats] | None = None

    def solve(
        self, mismatch: Callable[[Floats], Floats], jacobian: Callable[[Floats], Sparse], x: Floats, *, warm: bool
    ) -> Attempt:
        """From a `warm` start, or near a large system's solution, old factors serve while they converge fast."""
        with np.errstate(all="ignore"):
            left, iterations = mismatch(x), 0
            while not self._is_met(left):
                if iterations == _MOST_ITERATIONS:
                    return Attempt(x, left, iterations, converged=False)
                near = warm or (len(x) > _LARGE and np.abs(left).max() < _NEAR)
                improved = self._step(mismatch, x, left, _STEP_LENGTHS[:1], _WORTHWHILE_SHRINK) if near else None
                if improved is None:
                    self._factorise(jacobian(x))
                    improved = self._step(mismatch, x, left, _STEP_LENGTHS, 1.0)
                if improved is None:
                    return Attempt(x, left, iterations, converged=False)
                (x, left), iterations = improved, iterations + 1
        return Attempt(x, left, iterations, converged=True)

    def _step(
        self, mismatch: Callable[[Floats], Floats], x: Floats, left: Floats, lengths: Floats, shrink: float
    ) -> tuple[Floats, Floats] | None:
        """Shortened until the mismatch falls, so that a failure stops near its cause. None if it never does."""
        if self._solve is None:
            return None
        step, goal = self._solve(left), shrink**2 * self._size(left)
        for length in lengths:
            trial = x - length * step
            after = mismatch(trial)
            if self._size(after) < goal or self._is_met(after):
                return trial, after
        return None

    def _is_met(self, mismatch: Floats) -> bool:
        return bool((np.abs(mismatch) <= self._tolerances).all())

    def _size(self, mismatch: Floats) -> float:
        """Weighted, or the rounding at one stiff bus would hide the progress at all the others."""
        return float(np.square(mismatch / self._tolerances).sum())

    def _factorise(self, jacobian: Sparse) -> None:
        try:
            if self._places is None:
                factors = _lu(jacobian.tocsc(), "MMD_AT_PLUS_A")
                self._places, self._solve = factors.perm_c.copy(), factors.solve
                return
            places, order = self._places, np.empty_like(self._places)
            order[places] = np.arange(len(places))
            ordered = sparse.csc_array((jacobian.data, (places[jacobian.row], places[jacobian.col])), jacobian.shape)
            factors = _lu(ordered, "NATURAL")
            self._solve = lambda right: factors.solve(right[order])[places]
        except RuntimeError:  # singular
            self._solve = None


def _lu(matrix: Sparse, ordering: str) -> Any:
    """A grid's Jacobian is nearly symmetric in pattern, and too sparse for supernodes to pay."""
    return splu(matrix, ordering, diag_pivot_thresh=0.01, relax=2, panel_size=1, options={"SymmetricMode": True})
