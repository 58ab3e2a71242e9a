"""Gauss-Newton steps with the factor of an earlier Jacobian, which still come to rest at today's optimum.

With A the scaled Jacobian of now, A₀ = QR the one that was factorised, and r the scaled residuals:

    R · step = Qᵀr + R⁻ᵀ (A − A₀)ᵀ r

That is (A₀ᵀA₀)⁻¹ Aᵀr, so the steps end where the true gradient is zero, and the huge terms of the stiff rows
never meet the others in a sum. In the second term a constraint's r is its multiplier: what the last step left
of its residual, which only Q can give, since it is far below the rounding of the row itself.
"""

import numpy as np

from hil.estimation import givens
from hil.estimation.compiled import Flags, Floats, Indices, Matrix, Table, kernel
from hil.estimation.fronts import FEEDS, FEEDS_END, LOG, PIVOTS, SOURCE, STATES, TRIANGLE, WIDTH, Tree
from hil.estimation.rows import Rows
from hil.estimation.solver import Solver

_DRIFT = 1.5  # the factor by which a σ may rise or fall


class FrozenSolver(Solver):
    def __init__(self, rows: Rows, tree: Tree, linear: Flags) -> None:
        super().__init__(rows, tree)
        self._has_curved_constraints = not linear[rows.measured :].all()
        self._pull, self._left = np.zeros(rows.states), np.zeros(len(self._work))
        self._left_in_fronts = self._left[rows.count :]

    def step(self, values: Floats, offset: Floats, z: Floats, scale: Floats, x: Floats) -> tuple[float, float]:
        """Move `x`. The rows in use must be those factorised. Returns J before the step, and the largest move."""
        rows, tree = self._rows, self._tree
        objective = _residuals(
            rows.first_entry, rows.columns, values, offset, z, scale, self._scale, self._measured, self._pool, x,
            self._left, self._work, self._pull,
        )  # fmt: skip
        self._rotate(self._all_fronts, self._leftover)
        _forward(tree.fronts, tree.states, self._pool, self._pull, self._rotated, self._left_in_fronts)
        givens.substitute(tree.fronts, tree.states, self._pool, self._rotated, self._zeros, 0.0, self._step)
        if self._has_curved_constraints:
            _unrotate(tree.fronts, tree.feeds, *self._log, self._count, self._leftover, self._left)
        return objective, _advance(self._step, self._damping, x)

    def suits(self, scale: Floats) -> bool:
        """Whether each σ is still near the factor's. If so, the constraints in `scale` get the factor's stiffness."""
        return _adopt(self._scale, self._measured, scale)

    def evaluate(self, values: Floats, offset: Floats, z: Floats, scale: Floats, x: Floats, fitted: Floats) -> float:
        """Write what each row reads at `x`, and return J."""
        rows = self._rows
        return givens.refine(
            rows.first_entry, rows.columns, values, offset, z, scale, self._measured, self._damping, self._zeros,
            x, fitted, np.zeros(self._count), self._work,
        )[0]  # fmt: skip


@kernel
def _adopt(frozen_scale: Floats, measured: int, scale: Floats) -> bool:
    drifted = 0
    for row in range(measured):
        drifted += (scale[row] > _DRIFT * frozen_scale[row]) | (frozen_scale[row] > _DRIFT * scale[row])
    if not drifted:
        for row in range(measured, len(scale)):
            scale[row] = frozen_scale[row]
    return not drifted


@kernel
def _residuals(
    first_entry: Indices, columns: Indices, values: Floats, offset: Floats, z: Floats, scale: Floats,
    frozen_scale: Floats, measured: int, frozen: Floats, x: Floats, multipliers: Floats, work: Floats, pull: Floats,
) -> float:  # fmt: skip
    """Put r into `work` and (A − A₀)ᵀr into `pull`, and return J."""
    objective = 0.0
    for state in range(len(pull)):
        pull[state] = 0.0
    for row in range(len(z)):
        weight = scale[row] if row < measured else frozen_scale[row]
        work[row] = 0.0
        if weight == 0.0:
            continue
        total = offset[row]
        for entry in range(first_entry[row], first_entry[row + 1]):
            total += values[entry] * x[columns[entry]]
        work[row] = residual = (z[row] - total) * weight
        if row < measured:
            objective += residual * residual
        else:
            residual = multipliers[row]
        for entry in range(first_entry[row], first_entry[row + 1]):
            scaled = values[entry] * weight
            if scaled != frozen[entry]:
                pull[columns[entry]] += (scaled - frozen[entry]) * residual
    return objective


@kernel
def _forward(fronts: Table, states: Indices, pool: Floats, pull: Floats, rotated: Floats, left: Floats) -> None:
    """Add R⁻ᵀ·pull to `rotated`, and write its negative, which the step leaves of the pivots' rows."""
    for front in range(len(fronts)):
        first, width = fronts[front, STATES], fronts[front, WIDTH]
        for j in range(fronts[front, PIVOTS]):
            row = fronts[front, TRIANGLE] + j * width
            y = pull[states[first + j]] / pool[row + j] if pool[row + j] != 0.0 else 0.0
            rotated[first + j] += y
            left[first + j] = -y
            for k in range(j + 1, width):
                pull[states[first + k]] -= pool[row + k] * y


@kernel
def _unrotate(
    fronts: Table, feeds: Table, slots: Indices, turns: Matrix, ends: Indices, rows: int, leftover: Floats,
    work: Floats,
) -> None:  # fmt: skip
    """Apply Q: the inverse of `givens.rotate` along all fronts."""
    for front in range(len(fronts) - 1, -1, -1):
        first = rows + fronts[front, STATES]
        for feed in range(fronts[front, FEEDS_END] - 1, fronts[front, FEEDS] - 1, -1):
            y, log = leftover[feed], ends[feed - 1] if feed > fronts[front, FEEDS] else fronts[front, LOG]
            for turn in range(ends[feed] - 1, log - 1, -1):
                slot, c, s = first + slots[turn], turns[turn, 0], turns[turn, 1]
                work[slot], y = c * work[slot] - s * y, s * work[slot] + c * y
            work[feeds[feed, SOURCE]] = y


@kernel
def _advance(step: Floats, damping: Floats, x: Floats) -> float:
    moved = 0.0
    for state in range(len(x)):
        x[state] += step[state]
        if damping[state] == 0.0 and abs(step[state]) > moved:
            moved = abs(step[state])
    return moved
