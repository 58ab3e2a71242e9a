from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from hil.estimation.catalogue import UnifiedOptions
from hil.estimation.survey.losses import states_lost
from hil.estimation.survey.point import OperatingPoint
from hil.estimation.unified import Unified
from hil.grid.elements import Branch, Bus, Generator, Load
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from tests.estimation import reference
from tests.estimation.hybrid import Hybrid, mixed, optimum, pmus, scada

WITH_CURRENTS = ("P", "Q", "Im")


def feeder(shift_deg=0.0, slack_deg=0.0):
    """The slack is not the first bus, and nothing flows to "idle"."""
    grid = Grid(
        "feeder",
        buses=tuple(Bus(name) for name in ("a", "slack", "b", "c", "idle")),
        generators=(Generator("slack", voltage=1.02, slack=True, angle_rad=np.radians(slack_deg)),),
        loads=(Load("a", 0.2, 0.1), Load("c", 0.5, 0.2), Load("idle")),
        branches=(
            Branch("slack", "a", 0.01, 0.05),
            Branch("a", "b", x=0.05, shift_rad=np.radians(shift_deg)),
            Branch("b", "c", 0.01, 0.05),
            Branch("c", "idle", 0.01, 0.05),
        ),
    )
    return Hybrid(grid, solve_power_flow(grid).state, scada(grid, WITH_CURRENTS))


def test_the_jacobian_matches_finite_differences_and_the_rows_read_the_grids_quantities():
    case = mixed(1, 7, flows=WITH_CURRENTS)
    method = Unified(case.measured, UnifiedOptions())
    rows = method.rows
    linearised = partial(reference.linearised, method)
    x = method.flat - np.random.default_rng(0).uniform(0.1, 0.3, rows.states)
    read, matrix = linearised(x)
    assert np.abs(matrix - reference.jacobian(lambda x: linearised(x)[0], x)).max() < 1e-5
    expected = case.measured.evaluate(method.state(x, None)).real
    assert read[rows.first_row[: rows.measurements]] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_cold_and_tracking_fits_of_any_mix_agree_with_hachtels_method_in_scipy(seed):
    rng, case = np.random.default_rng(seed), mixed(seed, 7, flows=WITH_CURRENTS)
    values, estimator = case.noisy(rng), case.estimator()
    state, objective = optimum(case, values, held=[case.grid.bus_index["platform"]])
    cold = estimator.estimate(values)
    estimator.estimate(case.noisy(rng), sigma=case.sigma * rng.uniform(0.95, 1.05, len(values)))
    for estimate in (cold, estimator.estimate(values)):
        assert estimate.state.vector() == pytest.approx(state.vector(), abs=1e-7, nan_ok=True)
        assert estimate.objective == pytest.approx(objective, rel=1e-6)


@pytest.mark.parametrize("flows", [WITH_CURRENTS, ()], ids=["flows", "injections alone"])
def test_a_cold_start_finds_case300_at_any_angle(flows):
    rng, case = np.random.default_rng(0), mixed("case300", 60, flows=flows)
    for _ in range(3):
        turned = case.turned(rng)
        assert turned.error(turned.estimator().estimate(turned.exact)) < 1e-8


@pytest.mark.parametrize("shift_deg", [30, 150, -90])
@pytest.mark.parametrize("phasors", [[], ["V:c"], ["I:b:c"]])
def test_a_cold_start_crosses_a_phase_shifter(shift_deg, phasors):
    case = feeder(shift_deg, slack_deg=100)
    case = replace(case, names=case.names + phasors)
    case = case.turned(np.random.default_rng(1)) if phasors else case
    estimate = case.estimator().estimate(case.exact)
    assert estimate.converged
    assert case.error(estimate) < 1e-8


def test_a_current_magnitude_at_zero_flow_raises_no_alarm():
    rng, case = np.random.default_rng(0), feeder()
    estimator = case.estimator()
    estimates = [estimator.estimate(case.noisy(rng)) for _ in range(200)]
    assert all(each.converged and each.consistent and not each.rejected for each in estimates)
    assert max(map(case.error, estimates)) < 3e-3


def test_the_slack_takes_over_while_the_last_pmu_is_away():
    rng, case = np.random.default_rng(0), feeder(slack_deg=-40)
    case = replace(case, names=case.names + pmus(case.grid, case.grid.buses[2:3]))
    estimator, turned = case.estimator(), case.turned(rng)
    for _ in range(2):
        with_pmu = estimator.estimate(turned.exact)
        without = estimator.estimate(case.without(turned.exact, "V:", "I:"))
        assert (with_pmu.converged, without.converged) == (True, True)
        assert max(turned.error(with_pmu), case.error(without)) < 1e-8
        # Six rows go, and one angle is no longer a state.
        assert without.degrees_of_freedom == with_pmu.degrees_of_freedom - 5


def test_the_survey_knows_that_the_last_pmu_can_be_spared():
    case = feeder()
    case = replace(case, names=["V:b", *case.names])
    assert states_lost(OperatingPoint(case.estimator(), case.truth, case.sigma_of), [[0]]) == [()]


def test_an_unseen_slack_is_named_and_the_rest_is_estimated():
    case = replace(feeder(), names=["Vm:b", "P:b:a", "Q:b:a", "P:c:idle", "Q:c:idle"])
    estimate = case.estimator().estimate(case.exact)
    assert estimate.unobservable == ("V:slack",)
    assert estimate["P:c"] == pytest.approx(-0.5)


def test_a_zero_injection_does_not_seem_to_fix_the_angle_of_a_part_that_is_adrift():
    case = replace(feeder(), names=["V:slack", "Vm:b", "P:b:a", "Q:b:a"])
    assert case.estimator().estimate(case.exact).unobservable == ("V:a", "V:b", "V:c", "V:idle")


def test_each_mode_couples_more_than_the_last():
    case = mixed("cigre-b4")
    values, converters = case.noisy(np.random.default_rng(0)), len(case.grid.vscs)
    none, power, unified = (case.estimator(coupling=mode).estimate(values) for mode in ("none", "power", "unified"))
    assert power.degrees_of_freedom - none.degrees_of_freedom == converters
    assert unified.degrees_of_freedom - power.degrees_of_freedom == converters
    assert power.objective == pytest.approx(case.estimator().estimate(case.without(values, "M:")).objective)
    ac_alone = case.estimator(coupling="none").estimate(case.without(values, "Vdc", "Idc", "Pdc"))
    assert ac_alone.voltages == pytest.approx(none.voltages, abs=1e-8)


def test_a_state_seen_only_by_its_square_does_not_fail_the_frame():
    rng, case = np.random.default_rng(0), feeder()
    grid = replace(case.grid, loads=(Load("a", 0.2, 0.1), Load("c", 0.5, 0.2), Load("idle", 0.3)))
    names = [name for name in case.names if "idle" not in name and name not in ("P:c", "Q:c")]
    case = Hybrid(grid, solve_power_flow(grid).state, [*names, "P:c:idle", "Im:c:idle"])
    estimator = case.estimator()
    for _ in range(30):
        estimate = estimator.estimate(case.noisy(rng))
        assert (estimate.failure, estimate.rejected) == (None, ())
        assert case.error(estimate) < 0.01
