"""The held factor and its short cut, against the plain QR fit and against an estimator that has no history."""

import numpy as np
import pytest

from hil.estimation import make_estimator
from hil.estimation.estimator import machinery_of
from hil.estimation.fit import Fitter
from hil.grid.cover import cover
from hil.grid.file import load_grid
from hil.grid.powerflow import solve_power_flow
from tests.estimation.cases import Case


@pytest.fixture(scope="module")
def case():
    grid = load_grid("case118")
    sites = {grid.buses[k].name for k in cover(grid, 2)}
    currents = [f"I:{a}:{b}:{c}" for (a, b), circuits in grid.circuits.items() for c in circuits if a in sites]
    return Case(grid, solve_power_flow(grid).state, [f"V:{bus}" for bus in sorted(sites)] + currents)


def afresh(case, values, sigma=None):
    return case.estimator().estimate(values, sigma=sigma)


def count_fits(estimator, monkeypatch):
    fitter, fits = machinery_of(estimator)[1], []
    fit = fitter.fit
    monkeypatch.setattr(fitter, "fit", lambda *given, **more: fits.append(1) or fit(*given, **more))
    return fits


@pytest.mark.parametrize("missing", [0, 0.1, 0.5])
def test_states_and_residual_variances_are_those_of_qr(case, missing):
    rng, held = np.random.default_rng(1), machinery_of(case.estimator())[1]
    values = np.where(rng.random(len(case.names)) < missing, np.nan, case.noisy(rng))
    readings = held.read(values, case.sigma)
    fit, plain = held.fit(readings, [], wary=False), Fitter(held.method).fit(readings, [], wary=False)
    seen, used = ~plain.view.hidden_states, plain.used[: held.rows.measured]
    assert seen.all() == (missing < 0.5)
    assert fit.x[seen] == pytest.approx(plain.x[seen], abs=1e-9)
    assert fit.objective == pytest.approx(plain.objective, abs=1e-6)
    exact = plain.solver.residual_variances()[: held.rows.measured][used]
    assert fit.solver.rough_variances()[0][used] == pytest.approx(exact, abs=1e-7)
    sharp = fit.solver.rough_variances(np.arange(len(values), dtype=np.int32))[0]
    assert sharp[used] == pytest.approx(exact, abs=1e-8)


def test_sigmas_that_span_many_decades_go_to_qr(case):
    sigma = np.where(np.arange(len(case.names)) == 3, 1e-14, case.sigma)
    estimator = make_estimator("linear", case.grid, case.names, sigma)
    assert case.error(estimator.estimate(case.exact)) < 1e-10
    assert machinery_of(estimator)[1].solver.held is None


@pytest.mark.parametrize("drift", [0, 0.001, 0.04])
def test_the_short_cut_gives_the_estimate_of_the_long_way(case, drift, monkeypatch):
    rng, estimator = np.random.default_rng(2), case.estimator()
    estimator.estimate(case.noisy(rng))
    fits = count_fits(estimator, monkeypatch)
    values, sigma = case.turned(rng).noisy(rng), case.sigma * (1 + drift * rng.uniform(-1, 1, len(case.names)))
    quick, slow = estimator.estimate(values, sigma=sigma), afresh(case, values, sigma)
    estimator.estimate(case.noisy(rng))  # which must not disturb the one before
    assert not fits
    assert quick.voltages == pytest.approx(slow.voltages, abs=1e-9)
    assert quick.fitted == pytest.approx(slow.fitted, abs=1e-9)
    assert quick.objective == pytest.approx(slow.objective)
    assert quick.sigmas == pytest.approx(slow.sigmas)
    assert (quick.converged, quick.degrees_of_freedom) == (True, slow.degrees_of_freedom)


def test_history_changes_no_verdict_as_errors_and_gaps_come_and_go(case):
    rng, estimator, rejections = np.random.default_rng(3), case.estimator(), 0
    for _ in range(12):
        bad, lost = rng.choice(len(case.names), 2, replace=False)
        for size, is_lost in ((0, False), (60, False), (60, False), (60, True), (4, True), (0, False)):
            values = case.noisy(rng)
            values[bad] += size * case.sigma[bad]
            values[lost] = np.nan if is_lost else values[lost]
            estimate, expected = estimator.estimate(values), afresh(case, values)
            assert (estimate.rejected, estimate.consistent) == (expected.rejected, expected.consistent)
            assert estimate.voltages == pytest.approx(expected.voltages, abs=1e-9)
            rejections += len(estimate.rejected)
    assert rejections > 20


def test_a_lasting_error_is_judged_once_and_never_removed_against_a_ban(case, monkeypatch):
    rng, estimator = np.random.default_rng(4), case.estimator()
    fits, error = count_fits(estimator, monkeypatch), 0.05 * (np.arange(len(case.names)) == 0)
    for _ in range(50):
        assert estimator.estimate(case.noisy(rng) + error).rejected == (case.names[0],)
    assert len(fits) == 2
    estimator.estimate(case.noisy(rng) + error)
    assert estimator.estimate(case.noisy(rng) + error, max_removals=0).rejected == ()


def the_long_way(estimator):
    estimator._steady_after = lambda *_: None
    return estimator


def assert_alike(quick, slow):
    for name in ("rejected_groups", "rivals", "ambiguous_rows", "consistent", "degrees_of_freedom", "unobservable"):
        assert getattr(quick, name) == getattr(slow, name)
    assert quick.voltages == pytest.approx(slow.voltages, abs=1e-8, nan_ok=True)
    assert quick.fitted == pytest.approx(slow.fitted, abs=1e-7, nan_ok=True)
    assert quick.objective == pytest.approx(slow.objective, abs=1e-4)


@pytest.mark.parametrize("drift", [0, 0.02])
def test_a_lost_pmu_or_a_plain_gross_error_needs_no_new_factor_and_changes_no_answer(case, drift, monkeypatch):
    rng, quick, slow = np.random.default_rng(5), case.estimator(), the_long_way(case.estimator())
    sites = np.array([name.split(":")[1] for name in case.names])
    quick.estimate(case.noisy(rng))
    fits = count_fits(quick, monkeypatch)
    for site in np.unique(sites).tolist():
        for lost, error in ((np.nan, 0), (np.nan, 0), (1, 0.02), (1, 0.02), (1, 0)):
            values, sigma = case.turned(rng).noisy(rng), case.sigma * (1 + drift * rng.uniform(-1, 1, len(sites)))
            values[sites == site] *= lost
            values[case.names.index(f"V:{site}")] += error
            assert_alike(
                estimate := quick.estimate(values, sigma=sigma), expected := slow.estimate(values, sigma=sigma)
            )
            if error or lost != 1:
                latest = estimate, expected
    assert not fits
    assert latest[0].sigmas == pytest.approx(latest[1].sigmas)
    assert latest[0].unprotected == latest[1].unprotected


def test_an_error_near_its_limit_beside_a_lost_pmu_is_judged_by_the_variances_without_that_pmu(case):
    rng, quick, slow = np.random.default_rng(6), case.estimator(), the_long_way(case.estimator())
    sites, verdicts = np.array([name.split(":")[1] for name in case.names]), set()
    for _ in range(300):
        quick.estimate(case.noisy(rng))
        values, lost = case.noisy(rng), rng.choice(sites, rng.integers(1, 4))
        facing = [k for k, name in enumerate(case.names) if name[0] == "I" and name.split(":")[2] in lost]
        bad = rng.choice(facing or len(values))
        values[bad] += rng.choice([5, 8, 12, 40]) * case.sigma[bad]
        values[np.isin(sites, lost if rng.random() < 0.7 else [])] = np.nan
        assert_alike(estimate := quick.estimate(values), slow.estimate(values))
        verdicts.add((bool(estimate.rejected), estimate.converged))
    assert len(verdicts) >= 3
