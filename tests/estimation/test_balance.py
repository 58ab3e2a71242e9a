from dataclasses import replace

import numpy as np
import pytest

from hil.estimation.catalogue import ConstrainedOptions
from hil.estimation.constrained import Constrained
from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Vsc
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from tests.estimation import reference
from tests.estimation.hybrid import Hybrid, dc_side, optimum, phasors_only, pmus
from tests.grid.grids import with_vscs, worst_violation


def link(p, q):
    """The far converter injects p + jq at its valves."""
    losses = {"loss_a": 0.01, "loss_b": 0.003, "loss_c_rectifying": 0.004, "loss_c_inverting": 0.007, "reactor": 0.1j}
    grid = Grid(
        "link",
        buses=tuple(Bus(name) for name in "abcd"),
        generators=(Generator("a", voltage=1.0, slack=True), Generator("d", voltage=1.0, slack=True)),
        branches=(Branch("a", "b", 0.01, 0.05), Branch("c", "d", 0.01, 0.05)),
        dc_buses=(DcBus("x"), DcBus("y")),
        dc_lines=(DcLine("x", "y", 0.01),),
    )
    far = Vsc("far", "c", "y", "power", p=p, q=q, orders_at_valve=True, **losses)
    grid = with_vscs(grid, Vsc("near", "b", "x", "voltage", **losses), far)
    return Hybrid(grid, solve_power_flow(grid).state, pmus(grid, grid.buses[:4]) + dc_side(grid))


@pytest.mark.parametrize("seed", range(4))
def test_multi_terminal_grids_of_lccs_and_vscs_agree_with_hachtels_method_in_scipy(seed):
    case = phasors_only(seed)
    values = case.noisy(np.random.default_rng(seed))
    estimate, (state, objective) = case.estimator("constrained").estimate(values), optimum(case, values)
    assert estimate.state.vector() == pytest.approx(state.vector(), abs=1e-7, nan_ok=True)
    assert estimate.objective == pytest.approx(objective, rel=1e-6)


def test_one_dc_voltage_a_dc_grid_and_the_ac_side_give_all_of_cigre_b4():
    case = phasors_only("cigre-b4")
    case = replace(case, names=[*pmus(case.grid, case.grid.buses), "Vdc:1", "M:2"]).turned(np.random.default_rng(0))
    estimate = case.estimator("constrained").estimate(case.exact)
    assert estimate.converged
    assert case.error(estimate) < 1e-9
    assert worst_violation(case.grid, estimate.state) < 1e-8


@pytest.mark.parametrize("method", ["constrained", "unified"])
@pytest.mark.parametrize("q", [0.0, 0.8], ids=["no current", "no active power"])
def test_a_converter_on_a_corner_of_its_loss_is_estimated_without_alarm(method, q):
    rng, case = np.random.default_rng(0), link(0.0, q)
    estimator = case.estimator(method)
    assert case.error(estimator.estimate(case.exact)) < 1e-6
    for _ in range(100):
        estimate = estimator.estimate(case.noisy(rng))
        assert (estimate.converged, estimate.consistent, estimate.rejected) == (True, True, ())
        assert case.error(estimate) < 3e-3


def test_a_link_that_is_switched_off_is_charged_no_loss():
    case = link(0.0, 0.0)
    truth = replace(case.truth, voltages=np.ones(6, complex), dc_voltages=np.zeros(2), vsc_power=np.zeros(2, complex))
    case = replace(case, truth=truth)
    estimate = case.estimator("constrained").estimate(case.noisy(np.random.default_rng(0)))
    assert (estimate.converged, estimate.consistent, estimate.rejected) == (True, True, ())


def test_the_jacobian_of_the_state_matches_finite_differences():
    method = Constrained(phasors_only(3).measured, ConstrainedOptions())
    x = method.flat + np.random.default_rng(0).uniform(-0.3, 0.3, len(method.flat))
    expected = reference.jacobian(lambda x: method.state(x, None).vector(), x)
    assert np.abs(method.state_jacobian(x).toarray() - expected).max() < 1e-8
