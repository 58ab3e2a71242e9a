from dataclasses import replace

import numpy as np
import pytest

from hil.estimation.estimator import machinery_of
from hil.estimation.solver import Solver
from hil.grid.powerflow import solve_power_flow
from tests.estimation.hybrid import loaded, mixed


@pytest.fixture
def factorisations(monkeypatch):
    calls, original = [], Solver._refactorise
    monkeypatch.setattr(Solver, "_refactorise", lambda solver: (calls.append(solver), original(solver))[1])
    return calls


def tracking(case):
    estimator = case.estimator()
    for _ in range(2):
        estimator.estimate(case.exact)
    return estimator


def test_rotation_noise_and_moving_sigmas_need_hardly_any_factorisation(factorisations):
    rng, case = np.random.default_rng(0), mixed(0, 7)
    estimator = tracking(case)
    factorisations.clear()
    for _ in range(100):
        values = case.turned(rng).noisy(rng)
        estimate = estimator.estimate(values, sigma=case.sigma_of(values))
        assert estimate.converged
        assert estimate.iterations <= 6
    assert len(factorisations) <= 6


def test_a_swing_of_load_renews_the_factor_and_still_ends_at_the_optimum(factorisations):
    rng, case = np.random.default_rng(0), mixed("case118", 40)
    estimator, moved = tracking(case), loaded(case, 0.03)
    values, sigma = moved.noisy(rng), moved.sigma * rng.uniform(1, 3, len(case.names))
    factorisations.clear()
    warm = estimator.estimate(values, sigma=sigma)
    assert 1 <= len(factorisations) <= 2
    assert warm.voltages == pytest.approx(case.estimator().estimate(values, sigma=sigma).voltages, abs=1e-7)


def test_a_tracked_fit_gives_the_residual_variances_of_its_own_solution():
    rng, case = np.random.default_rng(0), mixed(0, 7)
    values = loaded(case, 0.05).turned(rng).noisy(rng)
    fitters = [machinery_of(estimator)[1] for estimator in (tracking(case), case.estimator())]
    warm, cold = (fitter.fit(fitter.read(values, case.sigma), [], wary=True) for fitter in fitters)
    measured = fitters[0].rows.measured
    assert warm.solver.residual_variances()[:measured] == pytest.approx(
        cold.solver.residual_variances()[:measured], abs=1e-6
    )


@pytest.mark.parametrize("sigmas", [15, 1e3, 1e6, 1e12])
@pytest.mark.parametrize("name", ["six-bus-lcc", "cigre-b4"])
def test_an_error_of_any_size_on_any_kind_is_removed_alone(name, sigmas):
    rng, case = np.random.default_rng(0), mixed(name, 7, flows=("P", "Q", "Im"))
    estimator = tracking(case)
    for row in range(0, len(case.names), 1 + len(case.names) // 25):
        values = case.noisy(rng)
        values[row] += sigmas * case.sigma[row]
        estimate = estimator.estimate(values)
        assert (estimate.failure, estimate.rejected_rows) == (None, (row,))


@pytest.mark.parametrize("spoil", [0, -1, 0.4, 1e6, 1e29, np.nan, "shuffle"])
def test_a_bad_frame_does_not_poison_the_next(spoil):
    rng, case = np.random.default_rng(0), mixed(0, 7)
    estimator, values = tracking(case), case.noisy(rng)
    for _ in range(2):
        estimator.estimate(rng.permutation(values) if spoil == "shuffle" else values * spoil, max_removals=1)
    estimate, expected = estimator.estimate(values), case.estimator().estimate(values)
    assert (estimate.converged, estimate.rejected) == (True, ())
    assert estimate.state.vector() == pytest.approx(expected.state.vector(), abs=1e-7, nan_ok=True)


def test_a_link_may_block_and_start_again():
    rng, running = np.random.default_rng(0), mixed("six-bus-lcc", 2)
    grid = running.grid
    state = solve_power_flow(replace(grid, lccs=(replace(grid.lccs[0], order=1e-9), grid.lccs[1]))).state
    blocked = replace(running, truth=replace(state, dc_voltages=np.zeros(2)))
    estimator = running.estimator()
    for case in (running, running, blocked, blocked, blocked, running, running):
        estimate = estimator.estimate(case.without(case.noisy(rng), "alpha", "gamma"), sigma=case.sigma)
        assert (estimate.failure, estimate.rejected, estimate.consistent) == (None, (), True)
        assert estimate.unobservable == (("alpha:rectifier", "gamma:inverter") if case is blocked else ())
        assert case.error(estimate) < 1e-2
