import numpy as np
import pytest
from scipy.optimize import brentq

from hil import InputError, load_grid, make_estimator
from tests.estimation.cases import six_bus, solved
from tests.estimation.test_every_method import case_of, every_pair


def rms_error(case, estimator, frames, **options):
    errors = [estimator.estimate(values, **options).voltages - case.truth.voltages for values in frames]
    return np.sqrt(np.mean(np.abs(errors) ** 2))


def heavy_tailed(case, count):
    """Clean frames, and the same with 5 % of the values at 20 times their noise."""
    rng = np.random.default_rng(0)
    clean = np.array([case.noisy(rng) for _ in range(count)])
    return clean, case.exact + (clean - case.exact) * np.where(rng.random(clean.shape) < 0.05, 20, 1)


@pytest.mark.parametrize(("max_removals", "frames"), [(0, 100), (None, 15)])
def test_heavy_tails_on_case118_cost_under_half_as_much_error_again(max_removals, frames):
    grid = load_grid("case118")
    ends = [f"{a}:{b}" + f":{c}" * (len(each) > 1) for (a, b), each in grid.circuits.items() for c in each]
    case = solved(grid, [f"V:{bus.name}" for bus in grid.buses] + [f"I:{end}" for end in ends])
    clean, dirty = heavy_tailed(case, frames)
    best = rms_error(case, case.estimator(), clean)
    huber = rms_error(case, case.estimator(huber=1.5), dirty, max_removals=max_removals)
    plain = rms_error(case, case.estimator(), dirty, max_removals=0)
    assert huber < 1.5 * best
    assert plain > 3 * best


def test_repeated_readings_of_one_value_give_hubers_estimate_of_location():
    readings, sigma = np.array([1.0, 1.001, 0.999, 1.0005, 1.02]), 1e-3
    estimator = make_estimator("constrained", six_bus().grid, ["Vdc:d2"] * 5, sigma, huber=1.5)
    corner = 1.5 * sigma * np.sqrt(1 - 1 / 5)
    location = brentq(lambda x: np.clip(readings - x, -corner, corner).sum(), 0.9, 1.1)
    assert estimator.estimate(readings, max_removals=0)["Vdc:d2"] == pytest.approx(location, abs=0.05 * sigma)


@every_pair
def test_every_method_is_moved_less_by_outliers_and_finds_the_same_ones(method, setting):
    case = case_of(setting)
    plain, huber = (make_estimator(method, case.grid, case.names, case.sigma, huber=k) for k in (None, 1.5))
    _, dirty = heavy_tailed(case, 40)
    assert rms_error(case, huber, dirty, max_removals=0) < 0.9 * rms_error(case, plain, dirty, max_removals=0)
    for values in dirty[:5]:
        ours, theirs = huber.estimate(values), plain.estimate(values)
        assert (ours.rejected, ours.consistent) == (theirs.rejected, theirs.consistent)
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-2)


def test_a_phasor_is_weighted_whole_so_its_angle_does_not_matter():
    case, turn = case_of("pmu"), np.exp(0.7j)
    estimator, values = case.estimator(huber=1.5), heavy_tailed(case, 1)[1][0]
    voltages = [estimator.estimate(values * each, max_removals=0).voltages / each for each in (1, turn)]
    assert voltages[0] == pytest.approx(voltages[1], abs=1e-10)


@pytest.mark.parametrize("huber", [0, -1, True, "1.5", float("nan")])
def test_a_corner_that_is_no_positive_number_is_refused(huber):
    with pytest.raises(InputError, match="huber is"):
        six_bus().estimator(huber=huber)
