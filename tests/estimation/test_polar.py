import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from hil import InputError, load_grid, make_estimator
from hil.estimation.estimator import machinery_of
from hil.grid.elements import Branch, Bus, Generator, Load
from hil.grid.model import Grid
from hil.papers.li_2015_scenes import every_state
from tests.estimation.cases import random_case, six_bus, solved
from tests.estimation.reference import jacobian, pack, unpack


def polar(case, **options):
    return make_estimator("polar", case.grid, case.names, case.sigma, **options)


def random_link(seed):
    case = random_case(np.random.default_rng(seed), buses=3)
    return replace(case, names=[name for name in case.names if not name.startswith("Pdc")])


def li(names=None, **changes):
    """With the true rectifier changed from the one that the estimator's grid has."""
    grid = load_grid("li-six-bus")
    true_grid = replace(grid, lccs=(replace(grid.lccs[0], **changes), grid.lccs[1]))
    return replace(solved(true_grid, names or every_state("dip")), grid=grid)


def spur(load):
    """The current toward bus 3 is that of its load."""
    grid = Grid(
        "spur", buses=(Bus("1"), Bus("2"), Bus("3")), generators=(Generator("1", voltage=1.0, slack=True),),
        loads=(Load("2", 0.5, 0.1), Load("3", load, 0.0)), branches=(Branch("1", "2", x=0.1), Branch("2", "3", x=0.1)),
    )  # fmt: skip
    return solved(grid, ["V:1", "I:1:2", "V:2", "I:2:1", "I:2:3", "V:3", "I:3:2"])


def biased(case, values, biases_deg):
    return values * np.exp(1j * np.radians([biases_deg.get(name, 0) for name in case.names]))


@pytest.mark.parametrize(
    "options", [{}, {"angle_sigma": "0.1 deg", "biases": ["V:1", "I:3:5"], "control_mode": "rccm"}]
)
def test_the_jacobians_match_finite_differences(options):
    case, rng = li().turned(np.random.default_rng(0)), np.random.default_rng(1)
    fitter = machinery_of(polar(case, **options))[1]
    method, rows = fitter.method, fitter.rows
    x = fitter.fit(fitter.read(case.noisy(rng), case.sigma), [], wary=False).x + rng.uniform(0, 0.02, rows.states)

    def linearised(x):
        values, offset, H = rows.values.copy(), np.zeros(rows.count), np.zeros((rows.count, rows.states))
        method.linearise(x, np.ones(rows.count, bool), values, offset)
        H[np.repeat(np.arange(rows.count), np.diff(rows.first_entry)), rows.columns] = values
        return H, H @ x + offset

    np.testing.assert_allclose(linearised(x)[0], jacobian(lambda x: linearised(x)[1], x), atol=1e-6)
    by_differences = jacobian(lambda x: method.state(x, None).vector(), x)
    np.testing.assert_allclose(method.state_jacobian(x).toarray(), by_differences, atol=1e-8)


def paper_residuals(case, values, angle_sigma, x):
    """Equation (3), with the currents and a bias of the first phasor after the states of `pack`."""
    grid, lcc, size = case.grid, case.grid.lcc, len(pack(case))
    (state, drawn), is_current = unpack(grid, x[:size]), np.array([name.startswith("I:") for name in case.names])
    model, currents = case.measured.evaluate(state), x[size:-1].copy().view(complex)
    branches, model[is_current] = model[is_current] - currents, currents
    model[0] *= np.exp(1j * x[-1])
    v, vdc, idc = state.voltages, state.dc_voltages[lcc.dc_bus], state.lcc_idc
    ac, dc = grid.ac.admittance @ v, grid.dc.admittance @ state.dc_voltages
    ac[lcc.terminal] += drawn
    dc[lcc.dc_bus] -= lcc.sign * idc
    tied = grid.passive_buses[lcc.terminal]
    in_amps = np.array([name.startswith("I") for name in case.names])
    of_currents = np.r_[
        branches.view(float), ac[grid.passive_buses].view(float), dc, (abs(drawn) - lcc.current_gain * idc)[tied]
    ]
    of_voltages = np.r_[
        state.lcc_cos - (vdc + lcc.resistance * idc) / (lcc.gain * abs(v[lcc.bus])),
        (lcc.current_gain * abs(v[lcc.terminal]) * np.cos(np.angle(v[lcc.terminal] / drawn)) - lcc.sign * vdc)[tied],
    ]  # fmt: skip
    angled = case.is_phasor & (abs(values) > 10 * case.sigma)
    plain = ((model - values) / case.sigma)[~angled]
    return np.r_[
        of_currents / case.sigma[in_amps].min(), of_voltages / min(case.sigma[~in_amps].min(), angle_sigma),
        plain.real, plain.imag,
        ((abs(model) - abs(values)) / case.sigma)[angled], np.angle(model / values)[angled] / angle_sigma,
    ]  # fmt: skip


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_the_minimum_that_scipy_finds(seed):
    case = random_link(seed)
    values = biased(case, case.noisy(np.random.default_rng(seed)), {case.names[0]: 20})
    currents = case.exact[[name.startswith("I:") for name in case.names]]
    start = np.r_[pack(case), currents.view(float), math.radians(20)]
    best = least_squares(lambda x: paper_residuals(case, values, 5e-4, x), start, "3-point", method="lm", xtol=1e-13)
    estimate = polar(case, angle_sigma="5e-4 rad", biases=case.names[:1]).estimate(values, max_removals=0)
    expected = unpack(case.grid, best.x[: len(pack(case))])[0]
    np.testing.assert_allclose(estimate.state.vector(), expected.vector(), atol=1e-7)
    assert estimate.objective == pytest.approx(2 * best.cost, rel=1e-5)
    assert estimate.biases[case.names[0]] == pytest.approx(math.degrees(best.x[-1]), abs=1e-5)


def test_readings_on_both_sides_of_180_degrees_give_the_same_estimate_turned():
    case, rng = li(), np.random.default_rng(0)
    estimator, values = polar(case, biases=["V:1"]), case.noisy(rng)
    plain = estimator.estimate(values)
    for row in np.flatnonzero(case.is_phasor):
        turn = -np.exp(-0.5j * np.angle(values[row] * case.exact[row]))  # between the reading and the truth
        turned = estimator.estimate(np.where(case.is_phasor, values * turn, values))
        np.testing.assert_allclose(turned.voltages, plain.voltages * turn, atol=1e-9)
        assert turned.biases["V:1"] == pytest.approx(plain.biases["V:1"], abs=1e-7)


@pytest.mark.parametrize("load", [0, 1e-9, 1e-5, 1e-3, 3e-3, 1e-2])
@pytest.mark.parametrize("options", [{}, {"angle_sigma": "0.02 deg"}, {"biases": ["I:2:3"]}])
def test_a_current_near_zero_does_no_harm(load, options):
    case, rng = spur(load), np.random.default_rng(0)
    estimator = make_estimator("polar", case.grid, case.names, 3e-4, **options)
    assert case.error(estimator.estimate(case.exact)) < 1e-12
    for _ in range(30):
        noise = 3e-4 * (rng.normal(size=len(case.names)) + 1j * rng.normal(size=len(case.names)))
        estimate = estimator.estimate(case.exact + noise, max_removals=0)
        assert estimate.converged
        assert case.error(estimate) < 2e-3


@pytest.mark.parametrize("size_deg", [0.0, 7.5, -30.0, 120.0, 179.9])
def test_a_bias_of_any_size_is_found_and_rejects_nothing(size_deg):
    case, biases_deg = six_bus(), {"V:5": size_deg, "I:5:2": size_deg, "I:3:c3": -size_deg}
    values = biased(case, case.exact, biases_deg)
    estimate = polar(case, biases=list(biases_deg)).estimate(values)
    assert estimate.biases == pytest.approx(biases_deg, abs=1e-8)
    assert (estimate.rejected, estimate.consistent) == ((), True)
    assert case.error(estimate) < 1e-11
    np.testing.assert_allclose(estimate.fitted, values, atol=1e-9)


@pytest.mark.parametrize(("factor", "rejected"), [(np.nan, ()), (0, ("I:5:2",)), (1.2, ("I:5:2",))])
def test_the_bias_of_a_missing_or_rejected_phasor_is_unknown(factor, rejected):
    case = six_bus()
    values = case.exact * np.where(np.equal(case.names, "I:5:2"), factor, 1)
    estimate = polar(case, biases=["I:5:2", "V:5"]).estimate(values)
    assert (estimate.rejected, estimate.converged) == (rejected, True)
    assert estimate.biases == pytest.approx({"I:5:2": math.nan, "V:5": 0}, abs=1e-8, nan_ok=True)
    assert estimate.sigma("V:5") < 1e-3


def test_biases_on_every_phasor_of_an_island_are_refused_by_name():
    case = six_bus()
    island = [name for name in case.names if name.split(":")[1] in ("1", "2", "5")]
    with pytest.raises(InputError, match=r'bias of "V:1", "I:1:2", .*"I:5:2" from a true angle'):
        polar(case, biases=[*island, "V:4"])
    assert polar(case, biases=island[1:]).estimate(case.exact).converged


def test_an_island_that_loses_its_last_unbiased_angle_is_unobservable():
    case = spur(0.2)
    estimate = polar(case, biases=case.names[1:]).estimate(np.r_[np.nan, case.exact[1:]])
    assert estimate.failure == "the measurements present determine no state"


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["V:3", "V:4"], {"biases": ["V:3"]}, 'nothing tells a bias of "V:3"'),
        (["V:3", "Vdc:d3"], {"biases": ["Vdc:d3"]}, '"Vdc:d3" is not a measured phasor'),
        (["V:3", "V:3"], {"biases": ["V:3"]}, "measured 2 times"),
        (["V:3"], {"biases": "V:3"}, "a list"),
        (["V:3"], {"angle_sigma": "0 deg"}, "angle_sigma"),
        (["V:3"], {"control_mode": "status"}, 'nothing measures "iccm:rectifier"'),
    ],
)
def test_an_option_that_cannot_work_is_refused(names, options, message):
    with pytest.raises(InputError, match=message):
        make_estimator("polar", load_grid("li-six-bus"), names, 1e-3, **options)


def test_a_control_mode_needs_a_link_that_has_one():
    with pytest.raises(InputError, match="no LCC link"):
        polar(spur(0.1), control_mode="rccm")
    with pytest.raises(InputError, match='inverter with control = "angle"'):
        polar(six_bus(), control_mode="rccm")


def test_orders_count_only_when_asked_for_and_say_when_nothing_checks_them():
    case = li(["V:3", "V:4"])
    assert "Vdc:d3" in polar(case).estimate(case.exact).unobservable
    estimate = polar(case, control_mode="rccm").estimate(case.exact)
    assert estimate["Idc:d3:d4"] == pytest.approx(0.506)
    assert ["no measurement checks it" in warning for warning in estimate.warnings] == [True, True]


@pytest.mark.parametrize("statuses", [(np.nan, np.nan), (0, 1)])
def test_a_mode_that_is_missing_or_disputed_gives_no_rows(statuses):
    case = li(["V:3", "V:4", "iccm:rectifier", "iccm:inverter"])
    estimator = polar(case, control_mode="status")
    assert "Vdc:d3" not in estimator.estimate([*case.exact[:2], 0, np.nan]).unobservable
    assert "Vdc:d3" in estimator.estimate([*case.exact[:2], *statuses]).unobservable


@pytest.mark.parametrize("order", [0.1, 0.45, 0.508])
def test_an_order_that_has_changed_gives_way_and_costs_no_measurement(order):
    case = li(order=order)
    estimate = polar(case, control_mode="rccm").estimate(case.exact)
    assert estimate.warnings == ('the current of "rectifier" is not at its order in RCCM, so that order was left out',)
    assert estimate.rejected == ()
    assert case.error(estimate) < 1e-9


def test_a_bad_measurement_costs_no_order():
    case = li()
    estimate = polar(case, control_mode="rccm").estimate(case.exact + 0.02 * np.equal(case.names, "Idc:d3:d4"))
    assert (estimate.rejected, estimate.warnings) == (("Idc:d3:d4",), ())


def test_an_estimates_sigmas_do_not_depend_on_later_frames():
    case = li()
    estimator = polar(case, angle_sigma="0.1 deg")
    expected, estimate = estimator.estimate(case.exact).sigmas, estimator.estimate(case.exact)
    estimator.estimate(case.exact * np.nan)
    assert estimate.sigmas == expected


def test_status_channels_leave_the_other_rows_alone():
    case = li(["closed:3:5", "V:3", "closed:3:1", "I:3:1", "I:3:5", "iccm:inverter", "V:4", "I:4:2", "I:4:6"])
    estimate = polar(case).estimate(case.exact)
    assert estimate.converged
    assert case.error(estimate) < 1e-11
