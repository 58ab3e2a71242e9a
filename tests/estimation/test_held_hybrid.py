"""The short cut on grids with converters, against an estimator that always takes the long way."""

from dataclasses import replace

import numpy as np
import pytest

from tests.estimation.cases import six_bus
from tests.estimation.hybrid import Hybrid, ends, loaded, pmus, solved_grid
from tests.estimation.test_held import count_fits, the_long_way

GRIDS = ["six-bus-lcc", "cigre-b4", 1, 2, 3]


def linear_case(name):
    if name == "six-bus-lcc":
        return six_bus()
    grid, truth = solved_grid(name)
    dc = [f"Vdc:{bus.name}" for bus in grid.dc_buses] + [f"Idc:{end}" for end in ends(grid.dc_circuits)]
    return Hybrid(grid, truth, pmus(grid, grid.buses) + dc)


def both_ways(case):
    quick, slow = (case.estimator(*["constrained"] * isinstance(case, Hybrid)) for _ in range(2))
    return quick, the_long_way(slow)


def assert_same(estimate, expected):
    assert (estimate.rejected, estimate.consistent) == (expected.rejected, expected.consistent)
    assert (estimate.unobservable, estimate.degrees_of_freedom) == (expected.unobservable, expected.degrees_of_freedom)
    assert estimate.state.vector() == pytest.approx(expected.state.vector(), abs=1e-7, nan_ok=True)
    assert estimate.fitted == pytest.approx(expected.fitted, abs=1e-7, nan_ok=True)
    assert estimate.objective == pytest.approx(expected.objective, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize("name", GRIDS)
def test_turning_islands_moving_loads_and_drifting_sigmas_take_the_short_cut(name, monkeypatch):
    rng, case = np.random.default_rng(0), linear_case(name)
    quick, slow = both_ways(case)
    quick.estimate(case.noisy(rng))
    fits = count_fits(quick, monkeypatch)
    for share, drift in ((0, 0), (0.02, 0), (0, 0.001), (-0.02, 0.04)):
        values = loaded(case, share).turned(rng).exact + case.noisy(rng) - case.exact
        sigma = case.sigma * (1 + drift * rng.uniform(-1, 1, len(values)))
        estimate, expected = quick.estimate(values, sigma=sigma), slow.estimate(values, sigma=sigma)
        quick.estimate(case.noisy(rng))  # which must not disturb the one before
        assert_same(estimate, expected)
        assert abs(estimate.iterations - expected.iterations) <= 1
    assert estimate.sigmas == pytest.approx(expected.sigmas, rel=1e-5)
    assert not fits


@pytest.mark.parametrize("name", GRIDS)
def test_history_changes_no_verdict_as_errors_and_gaps_come_and_go(name):
    rng, case, rejections = np.random.default_rng(1), linear_case(name), 0
    quick, slow = both_ways(case)
    for _ in range(6):
        bad, lost = rng.choice(len(case.names), 2, replace=False)
        for size, is_lost in ((0, False), (7, False), (60, False), (60, False), (60, True), (4, True), (0, True)):
            values = case.turned(rng).noisy(rng)
            values[bad] += size * case.sigma[bad]
            values[lost] = np.nan if is_lost else values[lost]
            assert_same(estimate := quick.estimate(values), slow.estimate(values))
            rejections += len(estimate.rejected)
    assert rejections > 6


def test_an_error_that_only_the_converters_show_is_found_at_the_same_size(monkeypatch):
    rng, case = np.random.default_rng(2), six_bus()
    case = replace(case, names=[name for name in case.names if name != "I:2:5" and name != "I:5:2"])
    quick, slow = both_ways(case)
    verdicts = set()
    for size in np.linspace(0, 40, 60):
        quick.estimate(case.noisy(rng))
        values = case.turned(rng).noisy(rng)
        values[case.rows(["I:3:c3"])] *= 1 + size * case.ac_share
        assert_same(estimate := quick.estimate(values), slow.estimate(values))
        verdicts.add(estimate.consistent and not estimate.rejected)
    assert verdicts == {True, False}
