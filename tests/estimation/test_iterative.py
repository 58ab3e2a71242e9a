from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import lstsq, null_space

from hil import InputError, load_grid, make_estimator
from hil.estimation import givens
from hil.estimation.estimator import machinery_of
from hil.papers.branch_ends import branch_ends
from tests.estimation.cases import random_case, solved
from tests.estimation.reference import jacobian

SIGMAS = {"V": 1e-3, "I": 1e-3, "Vm": 5e-4, "P": 1e-2, "Q": 1e-2}


def scada(grid, pmus):
    places = [*branch_ends(grid), *(bus.name for bus in grid.buses)]
    powers = [f"{kind}:{place}" for place in places for kind in "PQ"]
    case = solved(grid, [*(f"V:{bus}" for bus in pmus), *(f"Vm:{bus.name}" for bus in grid.buses), *powers])
    return case, np.array([SIGMAS[name.split(":")[0]] for name in case.names])


@cache
def ieee14(*pmus):
    return scada(load_grid("case14"), pmus)


def iterative(case, sigma, **options):
    return make_estimator("iterative", case.grid, case.names, sigma, **options)


def noisy(case, sigma, rng):
    real, imaginary = rng.normal(size=(2, len(sigma)))
    return case.exact + sigma * (real + 1j * imaginary * case.is_phasor)


def spoiled(case, changes):
    return case.exact + np.array([changes.get(name, 0) for name in case.names])


def plain_iteration(case, values, sigma):
    """The paper's steps 5 to 8 in dense complex algebra, within the zero injections."""
    grid, kinds = case.grid, np.array([quantity.kind for quantity in case.measured.quantities])
    phasors, active = np.flatnonzero(kinds == "V"), np.flatnonzero(kinds == "P")
    buses, rows = [case.measured.locations[k].index for k in active], np.r_[phasors, active]
    C = grid.ac.admittance.toarray()[grid.zero_injections]
    free = null_space(C) if len(C) else np.eye(len(grid.buses))
    measured = case.measured.terms.toarray()[: len(case.measured.quantities), : len(case.grid.buses)]
    H, voltages = measured[rows] @ free / sigma[rows, None], case.truth.voltages
    for _ in range(30):
        converting = values[kinds == "Vm"] * voltages / abs(voltages)
        currents = np.conj((values[active] + 1j * values[active + 1]) / converting[buses])
        voltages = free @ lstsq(H, np.r_[values[phasors], currents] / sigma[rows])[0]
    return voltages


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_the_papers_steps_in_plain_scipy(seed):
    rng = np.random.default_rng(seed)
    case, sigma = scada(random_case(rng, buses=8, links=0).grid, ["0.1", "0.6", "1.4"])
    case = case.turned(rng)
    values = noisy(case, sigma, rng)
    estimate = iterative(case, sigma, tolerance=1e-11).estimate(values, max_removals=0)
    assert estimate.voltages == pytest.approx(plain_iteration(case, values, sigma), abs=1e-9)


def test_the_slopes_of_the_powers_match_finite_differences():
    case, sigma = ieee14(1)
    method = machinery_of(iterative(case, sigma))[1].method
    rows, x = method.rows, case.truth.voltages.view(float)
    values, offset, H = rows.values.copy(), np.zeros(rows.count), np.zeros((rows.count, rows.states))
    method.linearise(x, method.linear, values, offset)
    H[np.repeat(np.arange(rows.count), np.diff(rows.first_entry)), rows.columns] = values
    ours, theirs = (method.pairs.rows[:, None] + [0, 1]).ravel(), list(method.positions(method.pairs.positions))

    def powers(x):
        return case.measured.evaluate(replace(case.truth, voltages=x.view(complex)))[theirs].real

    assert H[ours] == pytest.approx(jacobian(powers, x), abs=1e-7)
    assert (H @ x + offset)[ours] == pytest.approx(powers(x))


def test_the_gain_is_factorised_once(monkeypatch):
    (case, sigma), rng, calls, factorise = ieee14(1, 9), np.random.default_rng(0), [], givens.factorise
    estimator = iterative(case, sigma)
    monkeypatch.setattr(givens, "factorise", lambda *arguments: (calls.append(1), factorise(*arguments)))
    estimator.estimate(case.exact)
    calls.clear()
    for _ in range(20):
        assert estimator.estimate(noisy(case.turned(rng), sigma, rng)).iterations > 1
    assert not calls


def test_a_warm_start_follows_each_island_as_it_turns():
    rng = np.random.default_rng(0)
    case, sigma = scada(random_case(rng, buses=8, links=0).grid, ["0.1", "1.4"])
    estimator, cold = iterative(case, sigma), iterative(case, sigma, warm_start=False)
    assert estimator.estimate(case.exact).iterations > 2
    for turned in (case.turned(rng) for _ in range(5)):
        estimate = estimator.estimate(turned.exact)
        assert estimate.iterations == 1
        assert turned.error(estimate) < 1e-6
        assert cold.estimate(turned.exact).iterations > 2


@pytest.mark.parametrize("factor", [np.nan, 0, -40, 1e25])
def test_a_bad_frame_leaves_the_warm_start_alone(factor):
    case, sigma = ieee14(1, 9)
    estimator = iterative(case, sigma)
    estimator.estimate(case.exact)
    assert not estimator.estimate(factor * case.exact + 0.2, max_removals=0).consistent
    estimate = estimator.estimate(case.exact)
    assert (estimate.iterations, estimate.rejected) == (1, ())
    assert case.error(estimate) < 1e-6


@pytest.mark.parametrize("size", [0.3, 1e6])
@pytest.mark.parametrize(
    ("wrong", "rejected"),
    [("P:2:3", ("P:2:3", "Q:2:3")), ("Q:9", ("P:9", "Q:9")), ("Vm:1", ("Vm:1",)), ("Vm:4", ("Vm:4",))],
)
@pytest.mark.parametrize("pmus", [(), (1, 9)])
def test_a_pair_is_removed_whole_and_a_magnitude_alone(pmus, wrong, rejected, size):
    case, sigma = ieee14(*pmus)
    estimate = iterative(case, sigma).estimate(spoiled(case, {wrong: size}))
    assert estimate.rejected == rejected
    assert set(estimate.rivals) == set(estimate.rejected_rows)
    assert estimate.fitted == pytest.approx(case.exact, abs=1e-4)


def test_noisy_magnitudes_raise_no_false_alarm_under_heavy_flows():
    (case, sigma), rng = ieee14(1, 9), np.random.default_rng(0)
    sigma = np.where(sigma == SIGMAS["Vm"], 1e-2, 1e-3)
    estimator = iterative(case, sigma)
    estimates = [estimator.estimate(noisy(case, sigma, rng)) for _ in range(200)]
    assert not any(estimate.rejected for estimate in estimates)


def test_the_magnitudes_are_not_blamed_for_a_lone_pmu():
    case, sigma = ieee14(1)
    estimate = iterative(case, sigma).estimate(spoiled(case, {"V:1": 0.02}))
    assert (estimate.rejected, estimate.consistent, estimate.unprotected) == ((), False, ("V:1",))


def test_half_a_pair_is_missing_and_a_critical_pair_is_unprotected_whole():
    case = solved(load_grid("case14"), ["V:1", "P:1:2", "P:1:5", "Q:1:5", "Q:1:2"])
    estimator = iterative(case, 1e-2)
    assert set(estimator.estimate(case.exact).unprotected) == set(case.names)
    for estimate in (
        estimator.estimate(spoiled(case, {"Q:1:2": np.nan})),
        estimator.estimate(case.exact, sigma=[1e-2, 1e-2, 1e-2, 1e-2, 0]),
    ):
        assert "V:2" in estimate.unobservable
        assert estimate["V:5"] == pytest.approx(case.truth.voltages[4], abs=1e-6)


def test_line_charging_gives_no_angle_to_buses_that_no_measurement_joins_to_a_pmu():
    case = solved(load_grid("case14"), ["V:1", "Vm:2", "Vm:3", "P:2:3", "Q:2:3", "P:3:2", "Q:3:2"])
    estimate = iterative(case, 1e-2).estimate(case.exact)
    assert {"V:2", "V:3"} <= set(estimate.unobservable)
    assert (estimate.failure, estimate.rejected) == (None, ())


def test_without_a_pmu_the_slack_keeps_its_stated_angle():
    case, sigma = scada(load_grid("case118"), ["10"])
    estimate = iterative(case, sigma).estimate(spoiled(case, {"V:10": np.nan, "Vm:69": np.nan}))
    assert np.angle(estimate["V:69"], deg=True) == pytest.approx(30)
    assert case.error(estimate) < 1e-5


def test_powers_alone_fail_with_the_reason():
    case = solved(load_grid("case14"), ["P:1:2", "Q:1:2", "P:2:1", "Q:2:1"])
    assert "an island needs a voltage phasor, or a magnitude" in iterative(case, 1e-2).estimate(case.exact).failure


@pytest.mark.parametrize(("names", "lone"), [(["P:1:2", "Q:2:1"], "P:1:2"), (["P:3", "Q:3", "Q:3"], "Q:3")])
def test_half_a_pair_is_refused_at_set_up(names, lone):
    with pytest.raises(InputError, match=f'cannot use "{lone}" without .*"unified" can'):
        make_estimator("iterative", load_grid("case14"), ["V:1", *names], 1e-2)
