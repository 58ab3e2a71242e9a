import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError, NoSolutionError
from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Load, Vsc
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from tests.grid.grids import random_hybrid_grid, through_station, with_vscs, worst_violation

AC = Grid(
    "link",
    buses=(Bus("slack"), Bus("1"), Bus("2")),
    generators=(Generator("slack", voltage=1.0, slack=True),),
    branches=(Branch("slack", "1", x=0.05), Branch("slack", "2", x=0.05)),
    dc_buses=(DcBus("d1"), DcBus("d2")),
    dc_lines=(DcLine("d1", "d2", 0.02),),
)
SLACK, FIXED = Vsc("slack", "1", "d1", "voltage"), Vsc("fixed", "2", "d2", "power", p=0.5)
OFFSHORE = replace(AC, branches=AC.branches[:1], loads=(Load("2", -0.4, 0.1),))


def solved(grid, *vscs):
    grid = with_vscs(grid, *vscs)
    state = solve_power_flow(grid).state
    assert worst_violation(grid, state) < 1e-9
    return state


@given(st.integers(0, 10**6))
def test_random_hybrid_grids_obey_kirchhoff_and_their_controls(seed):
    grid = random_hybrid_grid(seed)
    state = solve_power_flow(grid).state
    assert worst_violation(grid, state) < 1e-9
    for vsc, power in zip(grid.vscs, state.vsc_power, strict=True):
        v, delivered, taken = through_station(vsc, state.voltages[grid.bus_index[vsc.terminal]], power)
        ordered, vdc = power if vsc.orders_at_valve else delivered, state.dc_voltages[grid.dc_bus_index[vsc.dc_bus]]
        active = {
            "voltage": vdc - vsc.vdc,
            "power": v.imag if vsc.name == "offshore" else ordered.real - vsc.p,
            "droop": vdc - vsc.vdc - vsc.droop * (taken - vsc.p),
        }[vsc.control]
        reactive = abs(v) - vsc.voltage if vsc.name in ("droop", "offshore") else ordered.imag - vsc.q
        assert [active, reactive] == pytest.approx([0, 0], abs=1e-9)


def test_a_dc_load_sees_the_voltage_of_the_closed_form():
    state = solved(replace(AC, dc_loads=(Load("d2", 2.0),)), SLACK)
    assert state.dc_voltages[1] == pytest.approx((1 + math.sqrt(1 - 4 * 0.02 * 2.0)) / 2)


def test_droops_share_a_load_inversely():
    grid = replace(AC, dc_lines=(), dc_loads=(Load("d1", 0.9),))
    state = solved(grid, Vsc("stiff", "1", "d1", "droop", droop=0.02), Vsc("soft", "2", "d1", "droop", droop=0.04))
    assert state.vsc_power == pytest.approx([-0.6, -0.3])
    assert state.dc_voltages == pytest.approx([1 - 0.02 * 0.6, 0])


def test_a_droop_of_zero_holds_the_voltage():
    assert solved(AC, replace(SLACK, control="droop", vdc=1.03), FIXED).dc_voltages[0] == pytest.approx(1.03)


def test_a_bipole_is_two_monopoles_that_each_carry_half():
    bipole = solved(replace(AC, dc_buses=(DcBus("d1", poles=2), DcBus("d2", poles=2))), SLACK, FIXED)
    both = replace(
        AC, dc_buses=(*AC.dc_buses, DcBus("e1"), DcBus("e2")), dc_lines=(*AC.dc_lines, DcLine("e1", "e2", 0.02))
    )
    half = replace(FIXED, p=0.25)
    pair = solved(both, SLACK, half, replace(SLACK, name="s2", dc_bus="e1"), replace(half, name="f2", dc_bus="e2"))
    assert pair.voltages == pytest.approx(bipole.voltages)
    assert pair.dc_voltages == pytest.approx(np.tile(bipole.dc_voltages, 2))


def test_an_idle_converter_loses_only_its_constant_part():
    idle = replace(FIXED, dc_bus="d1", p=0.0, loss_a=0.01, loss_b=0.02, loss_c_inverting=0.03, reactor=0.1j)
    assert solved(AC, SLACK, idle).vsc_power == pytest.approx([-0.01, 0], abs=1e-10)


@pytest.mark.parametrize("load", np.linspace(-0.0012, -0.0004, 9))
def test_the_two_loss_coefficients_leave_no_gap_where_the_power_reverses(load):
    slack = replace(SLACK, q=0.5, loss_c_rectifying=0.003, loss_c_inverting=0.004)
    assert abs(solved(replace(AC, dc_loads=(Load("d1", load),)), slack).vsc_power.real) < 1e-3


def test_of_two_converters_on_a_bus_the_first_holds_its_voltage_and_the_other_its_q():
    state = solved(AC, replace(SLACK, voltage=1.02), replace(FIXED, bus="1", voltage=0.9, q=0.1))
    assert [abs(state.voltages[1]), state.vsc_power[1]] == pytest.approx([1.02, 0.5 + 0.1j])


@pytest.mark.parametrize("control", ["power", "droop", None])
def test_a_converter_that_holds_an_island_without_a_slack_balances_it(control):
    state = solved(OFFSHORE, SLACK, replace(FIXED, control=control, voltage=1.01))
    assert [state.voltages[2], state.vsc_power[1]] == pytest.approx([1.01, -0.4 + 0.1j])


@pytest.mark.parametrize(
    ("grid", "error", "message"),
    [
        (with_vscs(OFFSHORE, SLACK, FIXED), InputError, '"2" has no slack.* or a VSC that holds its AC voltage'),
        (with_vscs(AC, FIXED), InputError, 'nothing sets the DC voltage at "fixed"'),
        (with_vscs(AC, SLACK, replace(FIXED, control=None)), InputError, '"fixed" needs a "control"'),
        (replace(AC, dc_loads=(Load("d2", 1),)), InputError, 'no converter feeds the load at DC bus "d2"'),
        (
            with_vscs(replace(AC, buses=(*AC.buses[:2], Bus("2", in_service=False))), SLACK, FIXED),
            InputError,
            '"fixed" is on bus "2", which is out of service',
        ),
        (
            with_vscs(replace(AC, dc_lines=(DcLine("d1", "d2", 1.0),), dc_loads=(Load("d2", 0.5),)), SLACK),
            NoSolutionError,
            'of current at DC bus "d2"',
        ),
        (
            with_vscs(AC, SLACK, replace(SLACK, name="rival", bus="2")),
            InputError,
            '"slack", "rival" both hold the voltage of DC bus "d1"',
        ),
    ],
)
def test_a_failure_names_its_place(grid, error, message):
    with pytest.raises(error, match=message):
        solve_power_flow(grid)
