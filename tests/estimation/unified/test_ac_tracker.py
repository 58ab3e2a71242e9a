from dataclasses import replace

import numpy as np
import pytest

from hil.estimation.unified.frozen import FrozenSolver
from tests.estimation.hybrid import loaded, mixed, optimum
from tests.estimation.unified.test_tracker import tracking


@pytest.fixture
def full_steps(monkeypatch):
    calls, original = [], FrozenSolver.step
    monkeypatch.setattr(FrozenSolver, "step", lambda *arguments: (calls.append(1), original(*arguments))[1])
    return calls


def sigmas_off(estimate, voltages):
    return np.max(np.abs(estimate.voltages - voltages) / np.array([*estimate.sigmas.values()]))


@pytest.mark.parametrize("pmu_every", [None, 5])
@pytest.mark.parametrize("flows", [("P", "Q"), ("Q", "P", "P"), ("P", "Im")])
def test_the_gradient_alone_leads_to_the_optimum(full_steps, pmu_every, flows):
    rng, case = np.random.default_rng(0), mixed("case14", pmu_every, flows=flows)
    estimator, moved = tracking(case), loaded(case, 0.002)
    full_steps.clear()
    for _ in range(5):
        frame = moved.turned(rng) if pmu_every else moved
        values = frame.noisy(rng)
        estimate = estimator.estimate(values, sigma=frame.sigma)
    state, objective = optimum(frame, values, held=() if pmu_every else [0])
    assert not full_steps
    assert sigmas_off(estimate, state.voltages) < 0.02
    assert estimate.objective == pytest.approx(objective, abs=1e-3)
    assert estimate.fitted == pytest.approx(case.measured.evaluate(estimate.state), abs=1e-12)
    assert np.abs(case.grid.ac.admittance @ estimate.voltages)[case.grid.passive_buses].max() < 1e-13


@pytest.mark.parametrize("factor", [1e-3, 1e4])
def test_sigmas_far_from_the_held_ones_do_not_stop_it_short(factor):
    rng, case = np.random.default_rng(0), mixed("case14", 5)
    estimator, values = tracking(case), case.exact + min(factor, 1) * (case.noisy(rng) - case.exact)
    warm, cold = (each.estimate(values, sigma=factor * case.sigma) for each in (estimator, case.estimator()))
    assert warm.voltages == pytest.approx(cold.voltages, abs=1e-7)


@pytest.mark.parametrize("sigmas", [15, 1e3, 1e9])
def test_an_error_of_any_size_on_any_kind_is_removed_alone(sigmas):
    rng, case = np.random.default_rng(0), mixed("case14", 5, flows=("P", "Q", "Im"))
    estimator = tracking(case)
    for row in range(0, len(case.names), 7):
        for _ in range(2):
            assert estimator.estimate(case.noisy(rng)).rejected == ()
        values = case.noisy(rng)
        values[row] += sigmas * case.sigma[row]
        assert estimator.estimate(values).rejected_rows == (row,)


def test_nearly_critical_measurements_raise_no_false_alarm():
    rng, case = np.random.default_rng(0), mixed("case14")
    names = [f"{kind}:{bus.name}" for bus in case.grid.buses if bus.name != "7" for kind in "PQ"]
    case = replace(case, names=[*names, "Vm:1", *(name for name in case.names if name.count(":") > 1)])
    loose = np.where(np.arange(len(case.names)) > len(names), 1e4, 1) * case.sigma
    loose[:2] *= 1e4
    estimator = case.estimator()
    for _ in range(30):
        values = case.noisy(rng)
        values[-40:] += 0.9 * loose[-40:] * rng.normal(size=40)
        assert estimator.estimate(values, sigma=loose * rng.uniform(0.95, 1.05, len(loose))).rejected == ()
