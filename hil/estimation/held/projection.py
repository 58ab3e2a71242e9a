"""The kernels that impose a few nonlinear constraints, C·y + offset = 0, on a linear fit y₀ of covariance Z.

A Gauss-Newton step of the whole problem is y = y₀ + Z·Cᵀ·λ, with (C·Z·Cᵀ)·λ = −(C·y₀ + offset). Only the touched
states, those that C names, take part. `terms` has for each entry of C its place among the rows' values and its
touched state, and `first_term` where each row's start. `touched` has a line for each such state.
"""

import math

import numpy as np

from hil.estimation.compiled import Complexes, Floats, Indices, Links, Matrix, kernel

# Columns of `touched`: the state; its node; that node among the touched ones; and 1 for an imaginary part.
_STATE, _NODE, _PUSHED, _IS_IMAGINARY = range(4)
_DEPENDENT = 1e-9  # a pivot of C·Z·Cᵀ, beside its diagonal entry


@kernel
def pick(touched: Links, nodes: Complexes, shift: Floats, free: Floats) -> None:
    """y₀, from `nodes` that the constraints have already moved by `shift`."""
    for k in range(len(touched)):
        node = nodes[touched[k, _NODE]]
        free[k] = (node.imag if touched[k, _IS_IMAGINARY] else node.real) - shift[k]


@kernel
def _add(share: float, these: Floats, to: Floats) -> None:
    for k in range(len(to)):
        to[k] += share * these[k]


@kernel
def _whiten(factor: Matrix, vector: Floats) -> None:
    """Solve Uᵀ·w = vector in place."""
    for a in range(len(vector)):
        vector[a] /= factor[a, a]
        share, row = vector[a], factor[a]
        for b in range(np.uint64(a + 1), np.uint64(len(vector))):
            vector[b] -= share * row[b]


@kernel
def _factorise(gram: Matrix) -> bool:
    """Cholesky's UᵀU, in the upper triangle. False if a row nearly depends on the others."""
    size = np.uint64(len(gram))
    for a in range(size):
        row, diagonal = gram[a], gram[a, a]
        for earlier in range(a):
            share = gram[earlier, a]
            if share != 0.0:
                for b in range(a, size):
                    row[b] -= share * gram[earlier, b]
        if not row[a] > _DEPENDENT * diagonal:
            return False
        share = 1.0 / math.sqrt(row[a])
        for b in range(a, size):
            row[b] *= share
    return True


@kernel
def project(
    rows: Indices, first_term: Indices, terms: Links, touched: Links, values: Floats, offset: Floats,
    covariance: Matrix, free: Floats, moves: Matrix, factor: Matrix, shift: Floats, force: Complexes, x: Floats,
) -> float:  # fmt: skip
    """One step, which writes x, its `shift` from y₀, and the `force` Cᵀ·λ by node. Returns the largest move, or NaN.

    The `rows` beyond those of the `factor` each define the state of their last term, which nothing else sees.
    """
    count = len(factor)
    multipliers = np.empty(count)
    for a in range(count):
        moves[a], multipliers[a] = 0.0, -offset[rows[a]]
        for k in range(first_term[a], first_term[a + 1]):
            _add(values[terms[k, 0]], covariance[terms[k, 1]], moves[a])
            multipliers[a] -= values[terms[k, 0]] * free[terms[k, 1]]
        factor[: a + 1, a] = 0.0
        for k in range(first_term[a], first_term[a + 1]):
            for b in range(a + 1):
                factor[b, a] += values[terms[k, 0]] * moves[b, terms[k, 1]]
    if not _factorise(factor):
        return math.nan
    _whiten(factor, multipliers)
    shift[:], force[:] = 0.0, 0.0
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            multipliers[a] -= factor[a, b] * multipliers[b]
        multipliers[a] /= factor[a, a]
        _add(multipliers[a], moves[a], shift)
        for k in range(first_term[a], first_term[a + 1]):
            own = touched[terms[k, 1]]
            force[own[_NODE]] += multipliers[a] * values[terms[k, 0]] * (1j if own[_IS_IMAGINARY] else 1.0)
    y, moved = free + shift, 0.0
    for a in range(count, len(rows)):
        last, rest = first_term[a + 1] - 1, offset[rows[a]]
        for k in range(first_term[a], last):
            rest += values[terms[k, 0]] * y[terms[k, 1]]
        y[terms[last, 1]] = -rest / values[terms[last, 0]]
    for k in range(len(touched)):
        moved, x[touched[k, _STATE]] = max(moved, abs(y[k] - x[touched[k, _STATE]])), y[k]
    return moved if math.isfinite(y.sum()) else math.nan


@kernel
def clear(
    first_term: Indices, terms: Links, touched: Links, values: Floats, factor: Matrix, influence: Matrix,
    held: Matrix, variances: Floats, limit: float, doubtful: Indices, readings: Complexes, nodes: Complexes,
) -> bool:  # fmt: skip
    """Whether each `doubtful` residual gains less than the `limit`, by the covariance that it has in this frame.

    That is its variance in the linear fit, plus h·Z·Cᵀ·(C·Z·Cᵀ)⁻¹·C·Z·hᵀ. `influence` holds each h·Z.
    """
    real, imaginary = np.empty(len(factor)), np.empty(len(factor))
    for i in doubtful:
        for a in range(len(factor)):
            total = 0j
            for k in range(first_term[a], first_term[a + 1]):
                at = 2 * touched[terms[k, 1], _PUSHED]
                moved = values[terms[k, 0]] * complex(influence[i, at], influence[i, at + 1])
                total += complex(-moved.imag, moved.real) if touched[terms[k, 1], _IS_IMAGINARY] else moved
            real[a], imaginary[a] = total.real, total.imag
        _whiten(factor, real)
        if held[i, 2]:
            _whiten(factor, imaginary)
        rr = qq = variances[i] / held[i, 0]
        rq = 0.0
        for a in range(len(factor)):
            rr, rq, qq = rr + real[a] ** 2, rq + real[a] * imaginary[a], qq + imaginary[a] ** 2
        r, q = (readings[i] - nodes[i]).real, (readings[i] - nodes[i]).imag * held[i, 2]
        rest = max(qq - rq * rq / rr, 1e-13 * qq)
        if not r * r / rr + (q - r * rq / rr) ** 2 / rest <= limit:
            return False
    return True
