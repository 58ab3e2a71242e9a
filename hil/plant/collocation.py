"""One step of Radau IIA collocation for mass · x'' + damping · x' + mismatch(x, t) = 0.

Most equations have no mass, and are algebraic. The method is L-stable, so steps grow as the swings die away.
See Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from hil.grid.arrays import Floats, Sparse
from hil.plant.stretch import DEGREE

_MOST_ITERATIONS = 14

NODES: Floats = np.sort(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real)  # in (-1, 1]
NODES[-1] = 1
_VANDERMONDE = np.vander(np.r_[-1, NODES], increasing=True)
_SLOPES = np.diag(np.arange(1.0, DEGREE + 1), 1)
_DERIVATIVE = (_VANDERMONDE @ _SLOPES @ np.linalg.inv(_VANDERMONDE))[1:, 1:]

# In the derivative's eigenvectors the nodes uncouple, and half of them are the conjugates of the rest.
_ROOTS, _VECTORS = np.linalg.eig(_DERIVATIVE)
_UPPER = _ROOTS.imag > 0
_TO_MODES, _FROM_MODES = np.linalg.inv(_VECTORS)[_UPPER], 2 * _VECTORS[:, _UPPER]


def fit(changes: Floats) -> Floats:
    """The coefficients of the polynomial that is zero at -1 and has these values at the nodes, one node a row."""
    coefficients: Floats = np.linalg.solve(_VANDERMONDE, np.vstack((np.zeros_like(changes[0]), changes)))
    return coefficients


def evaluate(coefficients: NDArray[Any], u: Floats, order: int = 0) -> NDArray[Any]:
    """The polynomial or a derivative of it, one row for each u."""
    values: NDArray[Any] = (
        np.vander(u, DEGREE + 1, increasing=True) @ np.linalg.matrix_power(_SLOPES, order) @ coefficients
    )
    return values


def collocate(
    mismatches: Callable[[Floats], Floats],
    jacobian: Sparse,
    mass: Floats,
    damping: Floats,
    rate: Floats,
    length_s: float,
    tolerances: Floats,
) -> Floats | None:
    """How far x bends at each node from the line of slope `rate`, or None if the iteration does not converge.

    `mismatches` takes the changes of x at all the nodes. `jacobian` may be of any time within the step.
    """
    derivative, line = _DERIVATIVE * (2 / length_s), np.outer((NODES + 1) / 2 * length_s, rate)
    try:
        solve = _solver(jacobian, mass, damping, length_s)
    except RuntimeError:  # singular
        return None
    bend, sizes = np.zeros_like(line), [np.inf, np.inf]
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            faster = derivative @ bend
            left = mismatches(line + bend) + mass * (derivative @ faster) + damping * (rate + faster)
            size = float((abs(left) / tolerances).max(initial=0))
            if size <= 1:
                return bend
            if not size < max(sizes[-2:]):
                break
            sizes.append(size)
            bend -= solve(left)
    return None


def _solver(jacobian: Sparse, mass: Floats, damping: Floats, length_s: float) -> Callable[[Floats], Floats]:
    if not mass.any():
        factors = splu(jacobian)
        return lambda left: factors.solve(left.T).T
    modes = [
        splu(jacobian + sparse.diags_array((mass * s + damping) * s, format="csc"), "MMD_AT_PLUS_A", 0.01, 1, 1)
        for s in _ROOTS[_UPPER] * (2 / length_s)
    ]
    return lambda left: (
        (_FROM_MODES @ [mode.solve(row) for mode, row in zip(modes, _TO_MODES @ left, strict=True)]).real
    )
