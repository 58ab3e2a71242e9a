import numpy as np
import pytest

from hil.estimation import make_estimator
from hil.grid.elements import Bus
from hil.grid.model import Grid
from hil.papers.darmis import PMUS
from tests.estimation.cases import BENCH, random_case, six_bus

SKEW = np.exp(-1j * np.radians(7.2))


@pytest.mark.parametrize("factor", [SKEW, 1 / SKEW, -1, 0, 1e6, 1.05])
@pytest.mark.parametrize("bus", PMUS)
def test_a_wrong_pmu_loses_its_phasors_and_no_other_does(bus, factor):
    rng, case = np.random.default_rng(0), six_bus()
    estimator = case.estimator()
    for draw in range(10):
        turned = case.turned(rng)
        values = turned.noisy(rng)
        values[case.rows(PMUS[bus])] *= factor
        estimate = estimator.estimate(values, sigma=case.sigma_of(values) if draw % 2 else None)
        assert sorted(estimate.rejected) == sorted(PMUS[bus])
        assert (estimate.converged, estimate.consistent, estimate.ambiguous_rows) == (True, True, ())
        assert estimate.fitted == pytest.approx(turned.exact, rel=5e-3)


@pytest.mark.parametrize("factor", [-1, 0, 1e6, -1e25, 0.985, 2])
def test_any_one_gross_error_is_removed_alone(factor):
    rng, case = np.random.default_rng(0), six_bus()
    estimator = case.estimator()
    for row in 4 * list(range(len(BENCH))):
        values = case.turned(rng).noisy(rng)
        values[row] *= factor
        estimate = estimator.estimate(values, sigma=case.sigma_of(values) if rng.random() < 0.5 else None)
        assert (estimate.rejected_rows, estimate.ambiguous_rows) == ((row,), ())
        assert estimate.converged
        assert estimate.consistent


@pytest.mark.parametrize("factor", [-1, 0, 1e6, 0.985])
@pytest.mark.parametrize("name", BENCH[-4:])
def test_a_skewed_pmu_and_a_bad_dc_sensor_are_both_found(name, factor):
    rng, case = np.random.default_rng(0), six_bus()
    estimator = case.estimator()
    for phasors in PMUS.values():
        values = case.turned(rng).noisy(rng)
        values[case.rows(phasors)] *= SKEW
        values[case.rows([name])] *= factor
        assert sorted(estimator.estimate(values).rejected) == sorted([*phasors, name])


@pytest.mark.parametrize("seed", range(4))
def test_several_errors_are_found_on_random_grids(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng, buses=20, links=2, shortest=1e-4)
    estimator = case.estimator()
    for _ in range(10):
        values, rows = (
            case.noisy(rng),
            rng.choice(np.flatnonzero(np.abs(case.exact) > 0.01), 3, replace=False),
        )
        values[rows] *= rng.choice([-1, 0, 1.2, 1e6], 3)
        estimate = estimator.estimate(values)
        assert sorted(estimate.rejected_rows) == sorted(rows)
        assert estimate.consistent


@pytest.mark.parametrize("make", [six_bus, lambda: random_case(np.random.default_rng(0), buses=30, links=0)])
def test_clean_frames_raise_alarms_at_the_stated_rate_at_any_size(make):
    rng, case = np.random.default_rng(0), make()
    estimator = case.estimator(false_alarm_rate=0.04)
    estimates = [estimator.estimate(case.noisy(rng)) for _ in range(2500)]
    assert 0.02 < np.mean([bool(each.rejected) or not each.consistent for each in estimates]) < 0.045


def test_an_error_on_a_critical_measurement_stays_and_is_listed_as_unprotected():
    case = six_bus(["V:2", "I:2:1", "I:2:5", "V:3", "I:3:4"])
    values = case.exact.copy()
    values[4] *= 3
    estimate = case.estimator().estimate(values)
    assert (estimate.rejected, estimate.converged) == ((), True)
    assert "I:3:4" in estimate.unprotected


def test_a_wrong_phasor_that_a_state_needs_is_kept_and_named_and_its_checkers_stay():
    case = six_bus(["V:2", "V:3", "I:2:5", "I:3:6", "alpha:rectifier", "alpha:rectifier", *BENCH[-4:]])
    values = case.exact.copy()
    values[0] *= 1.02
    estimate = case.estimator().estimate(values)
    assert (estimate.rejected, estimate.converged, estimate.consistent) == ((), True, False)
    assert estimate.ambiguous_rows == (0,)


@pytest.mark.parametrize("wrong", [0, 1])
def test_a_critical_pair_is_reported_as_ambiguous_and_the_likelier_voltage_stays(wrong):
    estimator = make_estimator("constrained", Grid("one", buses=(Bus("a"),)), ["V:a", "V:a"], 1e-3)
    estimate = estimator.estimate(np.where(np.arange(2) == wrong, 0.5, 1.0))
    assert (estimate.rejected_rows, estimate.ambiguous_rows) == ((wrong,), (1 - wrong,))
    assert estimate.unprotected == ("V:a",)


@pytest.mark.parametrize("seed", range(4))
def test_removal_never_makes_a_state_unobservable(seed):
    rng, case = np.random.default_rng(seed), six_bus()
    estimator = case.estimator()
    for _ in range(60):
        values = np.where(rng.random(len(BENCH)) < 0.5, case.noisy(rng), np.nan)
        before = estimator.estimate(values)
        values[rng.choice(len(BENCH), 3)] *= rng.uniform(0.97, 1.03, 3)
        after = estimator.estimate(values)
        assert after.unobservable == before.unobservable
        assert not set(after.rejected) & set(before.unprotected)


@pytest.mark.parametrize("most", range(5))
def test_max_removals_stops_the_search_and_the_rest_shows_as_inconsistent(most):
    case = six_bus()
    values = case.exact.copy()
    values[case.rows(PMUS["2"])] *= SKEW
    estimate = case.estimator().estimate(values, max_removals=most)
    assert (len(estimate.rejected), estimate.consistent, estimate.failure) == (most, most == 4, None)
