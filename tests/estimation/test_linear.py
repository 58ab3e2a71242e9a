import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import lstsq, null_space

from hil import InputError, load_grid, make_estimator
from hil.estimation import givens
from hil.estimation.estimator import machinery_of
from hil.grid.state import State
from tests.estimation.cases import BENCH, Z2, random_case, six_bus, solved
from tests.estimation.reference import jacobian, real_rows

ANGLES = ["alpha:rectifier", "gamma:inverter"]
ASSUMED = {"alpha:rectifier": "17.98 deg", "gamma:inverter": "15.35 deg"}


def linear(case, **options):
    return make_estimator("linear", case.grid, case.names, case.sigma, **options)


def without(case, *kinds):
    return replace(case, names=[name for name in case.names if name.split(":")[0] not in kinds])


def plain_solve(case, values):
    """Dense least squares for the voltages within the zero injections; then the converters' own equations."""
    grid, lcc, size = case.grid, case.grid.lcc, 2 * len(case.grid.buses)

    def state(x):
        voltages, vdc = x[:size].copy().view(complex), x[size:]
        idc = lcc.sign * (grid.dc.admittance @ vdc)[lcc.dc_bus]
        with np.errstate(all="ignore"):
            cos = (vdc[lcc.dc_bus] + lcc.resistance * idc) / (lcc.gain * abs(voltages[lcc.bus]))
        return State(voltages, vdc, cos, idc)

    units = [state(x) for x in np.eye(size + len(grid.dc_buses))]
    sigma = real_rows(case, case.sigma * (1 + 1j))
    H = np.transpose([real_rows(case, case.measured.evaluate(each)) / sigma for each in units])
    C = np.transpose([(grid.ac.admittance @ each.voltages)[grid.zero_injections].view(float) for each in units])
    free = null_space(C) if len(C) else np.eye(len(units))
    y, objective, *_ = lstsq(H @ free, real_rows(case, values) / sigma)
    return state(free @ y), objective


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_a_plain_solve_and_is_exact_without_noise(seed):
    rng = np.random.default_rng(seed)
    full = without(random_case(rng, links=seed % 3), "Pdc")
    assert full.error(linear(full).estimate(full.exact)) < 1e-12
    case = without(full, "alpha", "gamma")
    values = case.noisy(rng)
    estimate, (state, objective) = linear(case).estimate(values, max_removals=0), plain_solve(case, values)
    assert estimate.iterations == 1
    assert estimate.state.vector() == pytest.approx(state.vector(), abs=1e-9)
    assert estimate.objective == pytest.approx(objective, rel=1e-6)


def test_the_state_jacobian_matches_finite_differences():
    case = without(random_case(np.random.default_rng(0), links=2), "Pdc")
    method = machinery_of(linear(case))[1].method
    x = method.flat + np.random.default_rng(1).uniform(-0.3, 0.3, len(method.flat))
    expected = jacobian(lambda x: method.state(x, None).vector(), x)
    assert method.state_jacobian(x).toarray() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("names", "assume"), [(BENCH, {}), (BENCH + ANGLES, {}), (Z2, ASSUMED)])
def test_it_factorises_once_while_the_sigmas_and_the_pattern_stay(monkeypatch, names, assume):
    case, rng, calls, factorise = six_bus(names), np.random.default_rng(0), [], givens.factorise
    estimator = linear(case, assume=assume)
    estimator.estimate(case.exact)
    monkeypatch.setattr(givens, "factorise", lambda *arguments: (calls.append(1), factorise(*arguments)))
    for _ in range(20):
        assert estimator.estimate(case.turned(rng).noisy(rng), sigma=case.sigma).converged
    assert not calls
    estimator.estimate(case.exact, sigma=2 * case.sigma)
    assert calls


def test_losing_the_dc_side_costs_only_the_dc_states():
    case = six_bus()
    estimate = linear(case).estimate(np.where(case.is_phasor, case.exact, np.nan))
    assert set(estimate.unobservable) == {"Vdc:d2", "Vdc:d3", *ANGLES}
    assert np.isfinite(estimate.voltages).all()
    assert case.error(estimate) < 1e-12


def test_an_angle_is_not_used_or_given_without_its_voltage():
    case = six_bus(["V:2", "Vdc:d2", "Idc:d2:d3", *ANGLES])
    estimate = linear(case).estimate(case.exact)
    assert (estimate.rejected, estimate.consistent) == ((), True)
    assert "gamma:inverter" in estimate.unobservable
    assert math.isnan(estimate["gamma:inverter"])
    assert estimate["alpha:rectifier"] == pytest.approx(17.98, abs=0.05)
    assert case.error(estimate) < 1e-12


def test_a_wrong_angle_is_removed_and_its_right_value_given():
    case = six_bus(BENCH + ANGLES)
    estimate = linear(case).estimate(case.exact + 0.1 * (np.array(case.names) == ANGLES[0]))
    assert estimate.rejected == (ANGLES[0],)
    assert estimate.fitted == pytest.approx(case.exact, abs=1e-12)


def test_a_precise_angle_is_not_blamed_for_the_noise_of_its_voltage():
    case, rng = six_bus(BENCH + ANGLES, ac_share=1e-2, dc_share=1e-4), np.random.default_rng(0)
    estimator = linear(case)
    assert not any(estimator.estimate(case.noisy(rng)).rejected for _ in range(200))


def test_assumed_angles_fill_only_the_gaps_and_gamma_goes_first():
    case = six_bus([*Z2, "Idc:d2:d3", "Vdc:d2"])
    estimator, values = linear(case, assume={ANGLES[0]: "25 deg", ANGLES[1]: "20 deg"}), case.exact.copy()
    assert case.error(estimator.estimate(values)) < 1e-12
    values[-1] = np.nan
    estimate = estimator.estimate(values)
    assert (estimate[ANGLES[1]], estimate["Idc:d2:d3"]) == pytest.approx((20, values[-2].real))
    values[-2] = np.nan
    estimate = estimator.estimate(values)
    assert [estimate[name] for name in ANGLES] == pytest.approx([25, 20])
    assert (estimate.converged, estimate.rejected) == (True, ())


def test_the_sigma_of_an_assumption_reaches_the_estimate():
    case = six_bus(Z2)
    estimate = linear(case, assume=ASSUMED, assumed_sigma="2 deg").estimate(case.exact)
    assert estimate.sigma(ANGLES[0]) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"assume": {"V:1": "1 deg"}}, "is no converter's angle"),
        ({"assume": {"alpha:inverter": "1 deg"}}, 'its angle is "gamma:inverter"'),
        ({"assume": {"gamma:inverter": "162 deg"}}, "under 90 deg"),
        ({"assumed_sigma": "0 deg"}, "assumed_sigma"),
    ],
)
def test_a_bad_assumption_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        linear(six_bus(), **options)


def test_an_ac_grid_takes_the_plain_fitter():
    case = solved(load_grid("wscc9"), [f"V:{bus}" for bus in range(1, 10)])
    assert type(machinery_of(linear(case))[1]).__name__ == "HeldFitter"
