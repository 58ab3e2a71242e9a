import numpy as np
import pytest
from scipy.linalg import null_space

from hil.papers.darmis import DC, PMUS, TABLE_II, Z2
from tests.estimation import reference
from tests.estimation.cases import BENCH, random_case, six_bus


def without(case, names, missing=np.nan):
    values = case.exact.copy()
    values[case.rows(names)] = missing
    return values


@pytest.mark.parametrize("missing", [np.nan, np.inf, complex(1, -np.inf)])
def test_a_bus_that_nothing_sees_is_named_and_the_rest_is_estimated(missing):
    case = six_bus()
    estimate = case.estimator().estimate(without(case, [*PMUS["5"], *PMUS["1"], "I:2:1", "I:2:5"], missing))
    assert estimate.unobservable == ("V:1", "V:5")
    assert (estimate.converged, estimate.failure, estimate.consistent) == (False, None, True)
    assert np.isnan(estimate.voltages).tolist() == [bus.name in "15" for bus in case.grid.buses]
    assert np.isnan(estimate.fitted[case.rows(["V:5", "I:2:5"])]).all()
    assert case.error(estimate) < 1e-10


def test_a_dark_island_leaves_the_other_and_the_dc_side():
    case = six_bus()
    estimate = case.estimator().estimate(without(case, PMUS["3"] + PMUS["4"] + PMUS["6"]))
    assert estimate.unobservable == ("V:3", "V:4", "V:6", "V:c3", "gamma:inverter")
    assert case.error(estimate) < 1e-10


def test_a_dark_dc_side_is_estimated_through_the_converters():
    case = six_bus()
    estimate = case.estimator().estimate(without(case, BENCH[len(Z2) :]))
    assert estimate.converged
    assert estimate.fitted == pytest.approx(case.exact, abs=1e-10)


def test_dc_measurements_alone_give_the_dc_voltages():
    case = six_bus([*Z2, *DC])
    estimate = case.estimator().estimate(without(case, Z2))
    assert estimate.state.dc_voltages == pytest.approx(case.truth.dc_voltages)
    assert np.isnan(estimate.voltages).all()


@pytest.mark.parametrize(("kept", "reason"), [([], "missing"), (["I:1:2"], "determine no state")])
def test_a_frame_that_determines_nothing_fails_with_its_reason(kept, reason):
    case = six_bus()
    estimate = case.estimator().estimate(without(case, set(BENCH) - set(kept)))
    assert reason in estimate.failure
    assert not estimate.converged
    assert np.isnan(estimate.state.vector()).all()


def test_critical_measurements_are_listed():
    case = six_bus([name for name in TABLE_II[3] if name != "I:2:1"])
    assert case.estimator().estimate(case.exact).unprotected == ("V:2", "I:2:5", "V:3")


@pytest.mark.parametrize("seed", range(8))
def test_random_subsets_agree_with_a_dense_null_space(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng, links=seed % 3) if seed else six_bus().turned(rng)
    estimator, x = case.estimator(), reference.pack(case)
    H = reference.jacobian(lambda x: reference.measure(case, x), x)
    C = reference.jacobian(lambda x: reference.constrain(case, x), x)
    unsolved = 0  # a set that sees an island only through a converter can have several roots
    for share in np.linspace(0.05, 0.5, 40):
        kept = rng.random(len(case.names)) < share
        matrix = np.r_[H[reference.real_rows(case, kept * (1 + 1j)) > 0], C]
        null = null_space(matrix / np.abs(matrix).max(axis=1, keepdims=True), rcond=1e-9)
        hidden = reference.unpack(case.grid, np.linalg.norm(null, axis=1))[0].vector()
        estimate = estimator.estimate(np.where(kept, case.exact, np.nan))
        if estimate.failure:
            unsolved += "converters" in estimate.failure
            continue
        assert np.isnan(estimate.state.vector()).tolist() == (np.abs(hidden) > 1e-7).tolist()
        assert case.error(estimate) < 1e-8
        assert estimate.rejected == ()
    assert unsolved <= 1
