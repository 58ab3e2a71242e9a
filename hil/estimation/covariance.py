"""How far one estimate can be trusted: the variance of any function of its state, to first order."""

from functools import cached_property

import numpy as np
from scipy import sparse

from hil.estimation import takahashi
from hil.estimation.compiled import Floats
from hil.estimation.fit import Fit, Fitter
from hil.estimation.solver import Solver
from hil.grid.arrays import Sparse

# On unobservable states, beside a typical row: too weak to narrow the rest, too strong to drown them in rounding.
_DAMPING = 1e-4


class Covariance:
    """It factorises the fit's rows afresh in a solver of its own, since the fit's has moved on to later frames."""

    def __init__(self, fitter: Fitter, fit: Fit) -> None:
        rows, self._tree = fitter.rows, fit.solver.tree
        values = fitter.jacobian(fit)
        typical = float(np.median(fit.scale[: rows.measured][fit.used[: rows.measured]]))
        solver = Solver(rows, self._tree)
        solver.factorise(values, fit.scale, fit.view.hidden_states, _DAMPING * typical)
        self._factor = solver.factor
        self._state_jacobian = fitter.method.state_jacobian(fit.x)

    def of_states(self) -> Floats:
        """For each entry of `State.vector()`, the variances of its two parts added. One selected inversion."""
        tree, jacobian = self._tree, self._state_jacobian
        parts = sparse.csr_array(sparse.vstack((jacobian.real, jacobian.imag)), dtype=np.float64)
        parts.sum_duplicates()
        parts.eliminate_zeros()
        variances = np.zeros(parts.shape[0])
        takahashi.look_up(
            tree.fronts, tree.states, tree.front_of_state, self._inverse, parts.indptr.astype(np.int32),
            parts.indices.astype(np.int32), parts.data, np.zeros(parts.shape[1]), variances,
        )  # fmt: skip
        for row in np.flatnonzero(variances < 0):
            variances[row] = self._solve_for(parts[[row]])
        return np.asarray(variances.reshape(2, -1).sum(axis=0))

    def of_unknown(self, state: int) -> float:
        """The variance of one of the method's own states."""
        return self._solve_for(sparse.csr_array(np.eye(1, len(self._tree.front_of_state), state)))

    def of_change(self, slopes: Sparse) -> float:
        """The variances of Re(slopes @ change of `State.vector()`), added over the rows."""
        gradients = sparse.csr_array((slopes @ self._state_jacobian).real)
        return sum(self._solve_for(gradients[[row]]) for row in range(gradients.shape[0]))

    @cached_property
    def _inverse(self) -> Floats:
        tree, inverse = self._tree, np.zeros(len(self._factor))
        takahashi.invert(tree.fronts, tree.states, self._factor, np.zeros_like(tree.front_of_state), inverse)
        return inverse

    def _solve_for(self, gradient: Sparse) -> float:
        return takahashi.solve_for(self._tree.fronts, self._tree.states, self._factor, gradient.toarray().ravel())
