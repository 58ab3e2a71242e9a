from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import null_space

from hil.estimation import givens
from hil.estimation.fronts import analyse
from hil.estimation.observability import Observability
from hil.estimation.rows import stack
from hil.estimation.solver import Solver


def equation(rng, states):
    columns = rng.choice(states, rng.integers(1, 5), replace=False).tolist()
    return columns, rng.normal(size=(rng.integers(1, 3), len(columns)))


def problem(rng, states=14, constraints=2, repeated=False):
    measurements = [([state], np.ones((1, 1))) for state in range(states)]
    measurements += [equation(rng, states) for _ in range(states)]
    exact = [equation(rng, states) for _ in range(constraints)]
    if repeated:
        exact += [(columns, 3.7 * block) for columns, block in exact]
    return stack(states, measurements, exact)


def dense(rows):
    matrix = np.zeros((rows.count, rows.states))
    matrix[np.repeat(np.arange(rows.count), np.diff(rows.first_entry)), rows.columns] = rows.values
    return matrix


def factorised(rows, sigma):
    scale = np.concatenate([1 / sigma, 1e9 / np.median(sigma) / rows.norms()[rows.measured :]])
    solver = Solver(rows, analyse(rows))
    solver.factorise(rows.values, scale, np.zeros(rows.states, bool), 0.0)
    return solver, scale


def solve(solver, rows, z):
    x, padded = np.zeros(rows.states), np.concatenate([z, np.zeros(rows.count - len(z))])
    solver.solve(padded, np.zeros(rows.count), x, np.empty(rows.count))
    return x


def exact_solution(H, C, z, sigma):
    """The KKT system in rational numbers, where no spread of weights costs a digit."""
    H, C, z, sigma = (np.vectorize(Fraction, otypes=[object])(each) for each in (H, C, z, sigma))
    weighted = H.T / sigma**2
    zeros = np.zeros((len(C), len(C) + 1), object)
    system = np.block([[weighted @ H, C.T, (weighted @ z)[:, None]], [C, zeros]])
    for j in range(len(system)):
        system[j] /= system[j, j]
        for i in range(len(system)):
            if i != j and system[i, j]:
                system[i] -= system[i, j] * system[j]
    return system[: H.shape[1], -1].astype(float)


@pytest.mark.parametrize("seed", range(8))
def test_weights_over_twenty_decades_give_the_exact_constrained_optimum(seed):
    rng = np.random.default_rng(seed)
    rows = problem(rng, states=9, constraints=1)
    H, C = np.split(dense(rows), [rows.measured])
    C = C[: np.linalg.matrix_rank(C)]
    sigma = 10 ** rng.uniform(-11, -1, len(H))
    basis = null_space(C)
    z = H @ basis @ rng.normal(size=basis.shape[1]) + sigma * rng.normal(size=len(H))
    x = solve(factorised(rows, sigma)[0], rows, z)
    assert x == pytest.approx(exact_solution(H, C, z, sigma), abs=1e-10)
    assert np.abs(C @ x).max() < 1e-13


@pytest.mark.parametrize("seed", range(10))
def test_redundant_constraints_hold_exactly_against_readings_that_defy_them(seed):
    rng = np.random.default_rng(seed)
    rows = problem(rng, repeated=True)
    H, C = np.split(dense(rows), [rows.measured])
    sigma, z, basis = 10 ** rng.uniform(-4, -2, len(H)), rng.normal(size=len(H)), null_space(C)
    x = solve(factorised(rows, sigma)[0], rows, z)
    assert x == pytest.approx(basis @ np.linalg.lstsq(H @ basis / sigma[:, None], z / sigma)[0], abs=1e-9)
    assert np.abs(C @ x).max() < 1e-13


@pytest.mark.parametrize("seed", range(10))
def test_residual_variances_match_a_dense_inverse(seed):
    rng = np.random.default_rng(seed)
    rows = problem(rng, states=40, constraints=5, repeated=seed % 2)
    H, C = np.split(dense(rows), [rows.measured])
    sigma = 10 ** rng.uniform(-4, -2, len(H))
    A = H @ null_space(C) / sigma[:, None]
    expected = np.eye(len(H)) - A @ np.linalg.inv(A.T @ A) @ A.T
    solver, _ = factorised(rows, sigma)
    variances = solver.residual_variances()
    assert variances[: len(H), 0] == pytest.approx(np.diag(expected), abs=1e-9)
    pairs = rows.first_row[: rows.measurements][np.diff(rows.first_row)[: rows.measurements] == 2]
    assert variances[pairs, 1] == pytest.approx(expected[pairs, pairs + 1], abs=1e-9)
    some = rng.choice(len(H), 7, replace=False).tolist()
    assert solver.residual_covariance(some) == pytest.approx(expected[np.ix_(some, some)], abs=1e-9)


def test_only_a_change_refactorises_and_the_result_is_that_of_a_fresh_factor(monkeypatch):
    rng = np.random.default_rng(0)
    rows = problem(rng, states=60)
    sigma, z = np.full(rows.measured, 1e-3), rng.normal(size=rows.measured)
    solver, scale = factorised(rows, sigma)
    sigma[5] = 1.0
    fresh, changed = factorised(rows, sigma)
    stale, factorise = [], givens.factorise
    monkeypatch.setattr(givens, "factorise", lambda *args: (stale.append(args[6].sum()), factorise(*args)))
    solver.factorise(rows.values, scale.copy(), np.zeros(rows.states, bool), 0.0)
    assert stale == []
    solver.factorise(rows.values, changed, np.zeros(rows.states, bool), 0.0)
    assert stale == [1]
    assert np.array_equal(solve(solver, rows, z), solve(fresh, rows, z))


@pytest.mark.parametrize("seed", range(10))
def test_observability_matches_a_dense_null_space(seed):
    rng = np.random.default_rng(seed)
    rows = problem(rng, states=25, repeated=True)
    matrix, observability = dense(rows), Observability(rows, analyse(rows))
    for share in np.linspace(0.1, 0.9, 9):
        used = np.repeat(rng.random(len(rows.first_row) - 1) < share, np.diff(rows.first_row))
        used[rows.measured :] = True
        null, view = null_space(matrix[used]), observability.view(used)
        assert np.array_equal(view.hidden_states, np.linalg.norm(null, axis=1) > 1e-10)
        assert np.array_equal(view.hidden_rows, np.linalg.norm(matrix @ null, axis=1) > 1e-10)
        critical = []
        for measurement in range(rows.measurements):
            without = used.copy()
            without[rows.of(measurement)] = False
            if np.linalg.matrix_rank(matrix[without]) < view.rank:
                critical.append(measurement)
        assert observability.critical(used).tolist() == critical
