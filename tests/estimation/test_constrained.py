from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from hil.estimation import make_estimator
from hil.estimation.catalogue import ConstrainedOptions
from hil.estimation.constrained import Constrained
from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Load
from hil.grid.model import Grid
from hil.papers.darmis import TABLE_II
from tests.estimation import reference
from tests.estimation.cases import BENCH, random_case, six_bus, solved


@pytest.mark.parametrize("names", [BENCH, TABLE_II[1], ["V:2", "V:3", "I:2:5", "I:3:6", "Vdc:d3", "Idc:d2:d3"]])
def test_islands_may_stand_at_any_angle(names):
    rng, case = np.random.default_rng(0), six_bus(names)
    estimator = case.estimator()
    for _ in range(100):
        turned = case.turned(rng)
        estimate = estimator.estimate(turned.exact)
        assert estimate.converged
        assert turned.error(estimate) < 1e-10


def test_a_converter_current_along_an_axis_is_no_special_case():
    case = six_bus()
    estimator, values = case.estimator(), case.noisy(np.random.default_rng(0))
    expected = estimator.estimate(values)
    to_axis = -np.angle(expected["I:2:c2"])
    for angle in to_axis + np.add.outer(np.arange(4) * np.pi / 2, [0, *np.logspace(-14, -2, 7)]).ravel():
        estimate = estimator.estimate(np.where(case.is_phasor, values * np.exp(1j * angle), values))
        assert estimate.voltages == pytest.approx(expected.voltages * np.exp(1j * angle), abs=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_noisy_random_grids_agree_with_hachtels_method_in_scipy(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng, islands=1 + seed % 3, links=seed % 4)
    values = case.noisy(rng)
    estimate, (state, objective) = case.estimator().estimate(values), reference.hachtel(case, values)
    assert estimate.state.vector() == pytest.approx(state.vector(), abs=1e-8)
    assert estimate.objective == pytest.approx(objective, rel=1e-6)
    assert estimate.fitted == pytest.approx(case.measured.evaluate(state), abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_lines_of_a_millionth_of_a_unit_and_currents_near_zero_cost_no_accuracy(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng, buses=60, links=2, shortest=1e-6)
    estimator = case.estimator()
    assert case.error(estimator.estimate(case.exact)) < 1e-8
    estimates = [estimator.estimate(case.noisy(rng)) for _ in range(20)]
    assert all(each.converged and each.consistent and not each.rejected for each in estimates)
    mean = np.mean([each.objective for each in estimates])
    assert mean == pytest.approx(estimates[0].degrees_of_freedom, rel=0.05)


def test_the_jacobian_matches_finite_differences():
    rng = np.random.default_rng(3)
    method = Constrained(random_case(rng, links=3).measured, ConstrainedOptions())
    rows = method.rows
    linearised = partial(reference.linearised, method)
    x = method.flat - rng.uniform(0.1, 0.3, rows.states)
    assert linearised(x)[1] == pytest.approx(reference.jacobian(lambda x: linearised(x)[0], x), abs=1e-6)


@pytest.mark.parametrize(("names", "degrees_of_freedom"), [(BENCH, 26), (TABLE_II[1], 7)])
def test_the_mean_of_j_is_its_degrees_of_freedom(names, degrees_of_freedom):
    rng, case = np.random.default_rng(1), six_bus(names)
    estimator = case.estimator()
    estimates = [estimator.estimate(case.noisy(rng)) for _ in range(2000)]
    assert estimates[0].degrees_of_freedom == degrees_of_freedom
    assert np.mean([each.objective for each in estimates]) == pytest.approx(degrees_of_freedom, rel=0.03)


def test_two_readings_of_one_bus_give_their_weighted_mean():
    estimator = make_estimator("constrained", Grid("one", buses=(Bus("a"),)), ["V:a", "V:a"], [1e-3, 2e-3])
    estimate = estimator.estimate([1.0, 1.001 + 0.002j])
    assert estimate["V:a"] == pytest.approx(1.0002 + 0.0004j, abs=1e-13)
    assert (estimate.objective, estimate.degrees_of_freedom) == (pytest.approx(1), 2)
    assert estimator.estimate([np.nan, 1j])["V:a"] == pytest.approx(1j)


def test_a_grid_may_be_dc_alone():
    grid = Grid("dc", dc_buses=(DcBus("a"), DcBus("b")), dc_lines=(DcLine("a", "b", 0.002),))
    estimate = make_estimator("constrained", grid, ["Vdc:a", "Idc:a:b"], 1e-3).estimate([1.0, 2.0])
    assert estimate["Vdc:b"] == pytest.approx(0.996)


def test_a_blocked_link_has_no_angles_and_raises_no_alarm():
    grid = six_bus().grid
    blocked = replace(grid, lccs=(replace(grid.lccs[0], order=1e-9), grid.lccs[1]))
    rng, case = np.random.default_rng(0), solved(blocked, BENCH)
    case = replace(case, truth=replace(case.truth, dc_voltages=np.zeros(2)))
    estimator = case.estimator()
    for _ in range(50):
        estimate = estimator.estimate(case.noisy(rng))
        assert (estimate.failure, estimate.rejected, estimate.consistent) == (None, (), True)
        assert estimate.unobservable == ("alpha:rectifier", "gamma:inverter")
        assert case.error(estimate) < 2e-3


def test_the_power_base_changes_no_physical_result():
    case = six_bus()
    grid = case.grid
    rebased = replace(
        grid,
        base_mva=1.0,
        branches=tuple(replace(each, x=each.x / 100) for each in grid.branches),
        dc_lines=tuple(replace(each, r=each.r / 100) for each in grid.dc_lines),
        lccs=tuple(replace(each, x=each.x / 100) for each in grid.lccs),
    )
    factor = np.array([100 if name[0] == "I" else 1 for name in case.names])
    values = case.noisy(np.random.default_rng(0))
    values[3] *= 1.1
    on_100 = case.estimator().estimate(values)
    on_1 = make_estimator("constrained", rebased, case.names, case.sigma * factor).estimate(values * factor)
    assert on_1.fitted == pytest.approx(on_100.fitted * factor, rel=1e-9)
    assert on_1["alpha:rectifier"] == pytest.approx(on_100["alpha:rectifier"], abs=1e-7)
    assert on_1.rejected == on_100.rejected == (case.names[3],)


def test_a_phase_shifter_beside_an_unmeasured_load_keeps_the_declared_zero_injections():
    grid = Grid(
        "shifter",
        buses=(Bus("a"), Bus("b"), Bus("c")),
        generators=(Generator("a", voltage=1.0, slack=True),),
        loads=(Load("c", 0.5, 0.2),),
        branches=(Branch("a", "b", x=0.05, shift_rad=np.pi / 6), Branch("b", "c", r=0.01, x=0.05)),
    )
    case = solved(grid, ["V:a", "I:a:b", "V:b"])
    estimate = case.estimator().estimate(case.noisy(np.random.default_rng(0)))
    assert abs(estimate["I:b"]) < 1e-12
    assert [estimate["P:c"], estimate["Q:c"]] == pytest.approx([-0.5, -0.2], abs=1e-3)


def test_results_come_under_the_users_bus_numbers_with_one_out_of_service():
    grid = Grid(
        "sparse numbers",
        buses=(Bus("1"), Bus("7", in_service=False), Bus("1866")),
        branches=(Branch("1", "7", x=0.1), Branch("1", "1866", x=0.1)),
    )
    estimator = make_estimator("constrained", grid, ["V:1", "I:1:1866", "I:1:7"], 1e-3)
    estimate = estimator.estimate([1, 0.5, 0])
    assert estimate["V:1866"] == pytest.approx(1 - 0.05j)
    assert np.isnan(estimate["V:7"])
    assert (estimate.converged, estimate.unobservable) == (True, ())
