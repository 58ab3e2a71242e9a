import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.grid.elements import Bus, DcBus, DcLine, Generator, Lcc, Vsc
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow, solve_schedule
from tests.grid.grids import SIX_BUS, random_hybrid_grid, worst_violation

GAIN, R_LINE, R_BRIDGE = 3 * math.sqrt(2) / math.pi, 0.1, 3 / math.pi * 0.1
COS_MAX, COS_GAMMA = math.cos(math.radians(5)), math.cos(math.radians(18))
RECTIFIER = Lcc("r", "rectifier", "1", "d1", 1.0, 0.1, control="current", order=1.0)
INVERTER = Lcc("i", "inverter", "2", "d2", 1.0, 0.1, control="angle", order=math.radians(18))


def link(vm, rectifier=RECTIFIER, inverter=INVERTER, poles=1):
    """Between two stiff buses, the rectifier's at `vm`."""
    return Grid(
        "link",
        buses=(Bus("1"), Bus("2")),
        generators=(Generator("1", voltage=vm, slack=True), Generator("2", voltage=1.0, slack=True)),
        dc_buses=(DcBus("d1", poles=poles), DcBus("d2", poles=poles)),
        dc_lines=(DcLine("d1", "d2", R_LINE),),
        lccs=(rectifier, inverter),
    )


def with_slack_voltage(grid, vm):
    return replace(grid, generators=(replace(grid.generators[0], voltage=vm), *grid.generators[1:]))


def test_a_falling_voltage_moves_the_link_along_the_textbook_characteristic():
    modes = []
    for vm in np.linspace(1.05, 0.99, 31):
        flow = solve_power_flow(link(vm))
        idc = np.clip(GAIN * (vm * COS_MAX - COS_GAMMA) / R_LINE, 0.9, 1.0)
        cos_alpha = min(COS_MAX, (COS_GAMMA + R_LINE / GAIN) / vm)
        cos_gamma = min(COS_GAMMA, vm * COS_MAX - 0.9 * R_LINE / GAIN)
        assert [*flow.state.lcc_idc, *flow.state.lcc_cos] == pytest.approx([idc, idc, cos_alpha, cos_gamma])
        assert flow.iccm.tolist() == [idc == 0.9] * 2
        modes.append(int(flow.limited.sum()))
    assert sorted(modes) == modes
    assert set(modes) == {0, 1, 2}


def test_in_power_control_the_margin_is_a_share_of_the_power():
    state = solve_power_flow(link(0.8, replace(RECTIFIER, control="power", margin=0.15))).state
    ideal = GAIN * 0.8 * COS_MAX
    assert state.lcc_idc == pytest.approx([(ideal - math.sqrt(ideal**2 - 4 * R_BRIDGE * 0.85)) / (2 * R_BRIDGE)] * 2)


def test_a_link_with_no_stable_middle_region_goes_straight_to_iccm():
    inverter = replace(INVERTER, x=0.4)  # its voltage falls faster with the current than the rectifier's does
    border = (COS_GAMMA + (R_LINE - 3 * R_BRIDGE) / GAIN) / COS_MAX
    above, below = (solve_power_flow(link(border + change, inverter=inverter)) for change in (1e-4, -1e-4))
    assert [above.state.lcc_idc[0], below.state.lcc_idc[0]] == pytest.approx([1.0, 0.9])
    assert [above.iccm[0], below.iccm[0]] == [False, True]


@pytest.mark.parametrize("control", ["current", "power"])
def test_warm_solves_pass_through_the_modes_and_back_without_a_jump(control):
    grid = replace(SIX_BUS, lccs=(replace(SIX_BUS.lccs[0], control=control), SIX_BUS.lccs[1]))
    equations, schedule, flows = FlowEquations(grid), Schedule.of(grid), [solve_power_flow(grid)]
    down = np.linspace(1.02, 0.94, 81)
    for vm in (*down, *down[::-1]):
        equations.blocks(equations.held).magnitude[0] = vm
        flows.append(solve_schedule(equations, schedule, flows[-1].state))
        assert worst_violation(with_slack_voltage(grid, vm), flows[-1].state) < 1e-9
        assert abs(equations.mismatch(equations.variables(flows[-1].state), schedule)).max() < 1e-8
    vectors = np.array([flow.state.vector() for flow in flows[1:]])
    assert {int(flow.limited.sum()) for flow in flows} == {0, 1, 2}
    assert abs(np.diff(vectors, axis=0)).max() < 0.25 * grid.lccs[0].margin * grid.lccs[0].order
    assert vectors == pytest.approx(vectors[::-1], abs=1e-8)


@given(st.integers(0, 10**6), st.floats(0.6, 1.0))
def test_a_meshed_grid_keeps_every_converter_within_its_order_and_its_limit(seed, vm):
    grid = random_hybrid_grid(seed)
    one, two, three = grid.lccs
    grid = replace(grid, lccs=(replace(one, ratio=one.ratio * vm), replace(two, order=two.order / 2), three))
    flow = solve_power_flow(grid)
    state, share = flow.state, flow.state.lcc_idc[0] / one.order
    over = (
        state.dc_voltages[2] - three.order if three.control == "voltage" else state.lcc_cos[2] - math.cos(three.order)
    )
    assert worst_violation(grid, state) < 1e-9
    assert [max(share - 1, state.lcc_cos[0] - COS_MAX), max(over, 0.9 - share)] == pytest.approx([0, 0], abs=1e-8)
    assert flow.iccm.tolist() == [over < -1e-8] * 3


def test_with_two_rectifiers_the_inverter_gives_up_the_sum_of_their_margins():
    grid = link(1.1)
    weak = replace(RECTIFIER, name="weak", ratio=0.8, order=0.5)
    flow = solve_power_flow(replace(grid, lccs=(*grid.lccs, weak)))
    assert flow.state.lcc_idc == pytest.approx([1.0, 1.35, 0.35])
    assert flow.limited.tolist() == [False, True, True]


def test_against_a_vsc_that_holds_the_voltage_a_rectifier_stays_at_alpha_min():
    flow = solve_power_flow(replace(link(0.9), lccs=(RECTIFIER,), vscs=(Vsc("v", "2", "d2", "voltage", vdc=1.1),)))
    assert flow.state.lcc_idc == pytest.approx([(GAIN * 0.9 * COS_MAX - 1.1) / (R_LINE + R_BRIDGE)])
    assert not flow.iccm.any()


@pytest.mark.parametrize("vm", [1.0, 0.8])
def test_a_link_whose_inverter_has_the_current_order_is_always_in_iccm(vm):
    flow = solve_power_flow(
        link(vm, replace(RECTIFIER, control="voltage"), replace(INVERTER, control="current", order=1))
    )
    assert flow.state.dc_voltages[0] == pytest.approx(min(1, GAIN * vm * COS_MAX - R_BRIDGE))
    assert flow.iccm.all()


@pytest.mark.parametrize("vm", [1.1, 0.9])
def test_a_bipole_is_two_monopoles_that_each_carry_half(vm):
    bipole = solve_power_flow(link(vm, poles=2)).state
    pole = solve_power_flow(link(vm, replace(RECTIFIER, order=0.5))).state
    assert [*bipole.dc_voltages, *bipole.lcc_cos] == pytest.approx([*pole.dc_voltages, *pole.lcc_cos])
    assert bipole.lcc_idc == pytest.approx(2 * pole.lcc_idc)
