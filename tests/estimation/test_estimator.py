import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.estimation import make_estimator
from tests.estimation.cases import BENCH, six_bus


@pytest.fixture(scope="module")
def estimator():
    return six_bus().estimator()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "constraned"}, 'did you mean "constrained"'),
        ({"grid": "six-bus-lcc"}, "load_grid"),
        ({"quantities": ["V:1", "V:9"]}, '"V:9": the grid has no bus "9"'),
        ({"quantities": ["V:1", "P:2:1"]}, 'the constrained method cannot use "P:2:1"; "unified" can'),
        ({"quantities": []}, "as a list"),
        ({"quantities": "V:1"}, "as a list"),
        *(({"sigma": [1e-3, bad]}, '"V:2": sigma is') for bad in (0, -1, np.nan, np.inf)),
        ({"sigma": [1e-3]}, "each of 2 quantities"),
        ({"sigma": "small"}, "must be numbers"),
        ({"sigma": np.array([1j, 1j])}, "sigma is complex"),
        ({"false_alarm_rate": 0}, "between 0 and 1"),
        ({"threshold": -3}, "positive number"),
    ],
)
def test_bad_arguments_are_refused_by_name(change, message):
    arguments = {"method": "constrained", "grid": six_bus().grid, "quantities": ["V:1", "V:2"], "sigma": 1e-3}
    with pytest.raises(InputError, match=message):
        make_estimator(**arguments | change)


def test_a_call_of_the_wrong_shape_is_refused(estimator):
    with pytest.raises(InputError, match="each of 20 quantities"):
        estimator.estimate([1, 2])
    with pytest.raises(InputError, match="max_removals"):
        estimator.estimate(six_bus().exact, max_removals=-1)


def test_a_result_depends_on_no_other_call_and_leaves_its_input_alone(estimator):
    rng, case = np.random.default_rng(0), six_bus()
    frames = [case.turned(rng).noisy(rng) * rng.choice([1] * 10 + [np.nan, 1.1], 20) for _ in range(20)]
    for values in frames:
        values.flags.writeable = False
    estimates = [estimator.estimate(values, sigma=case.sigma_of(values)) for values in frames]
    for values, estimate in zip(frames, estimates, strict=True):
        fresh = case.estimator().estimate(values, sigma=case.sigma_of(values))
        assert np.array_equal(estimate.fitted, fresh.fitted, equal_nan=True)
        assert (estimate.rejected, estimate.unprotected) == (fresh.rejected, fresh.unprotected)


def test_sigmas_of_a_call_replace_the_estimators_for_that_call_only(estimator):
    case = six_bus()
    values = case.noisy(np.random.default_rng(0))
    wide = estimator.estimate(values, sigma=1e4 * case.sigma)
    assert estimator.estimate(values).objective == pytest.approx(1e8 * wide.objective)


@given(st.dictionaries(st.integers(0, len(BENCH) - 1), st.tuples(st.complex_numbers(), st.floats())))
def test_no_numbers_make_it_raise_or_return_nan_without_a_reason(estimator, changes):
    case = six_bus()
    values, sigma = case.exact.copy(), case.sigma.copy()
    for row, (value, deviation) in changes.items():
        values[row], sigma[row] = value, deviation if row % 2 else sigma[row]
    estimate = estimator.estimate(values, sigma=sigma)
    assert np.isfinite(estimate.state.vector()).all() == estimate.converged
    assert estimate.converged or estimate.failure or estimate.unobservable
    assert len(estimate.fitted) == len(BENCH)


def test_importing_the_package_does_not_import_numba():
    code = "import sys, hil.estimation; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
