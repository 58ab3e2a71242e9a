"""Solved links, against the converter equations in kV, kA and ohms."""

import math

import numpy as np
import pytest

from hil.errors import InputError
from hil.grid.powerflow import solve_power_flow
from tests.grid.psse.raw_files import read, warning

STIFF = {"bus": "1,'',400,3\n2,'',400,3\n3,'',400,3", "generator": "1\n2\n3"}
IDEAL_KV = 2 * 3 * math.sqrt(2) / math.pi * 400 * 0.55 / 1.05


def converter(bus, rc=0.0, angles="25,15", tail=""):
    return f"{bus},2,{angles},{rc},12,400,0.55,1.05{tail}"


def solved(**sections):
    grid = read(**STIFF | sections)
    return grid, solve_power_flow(grid).state


def terminal_kv_and_ka(grid, state, rc):
    current_ka = state.lcc_idc * 100 / grid.dc_buses[0].base_kv
    return IDEAL_KV * state.lcc_cos - 2 * (3 / math.pi * 12 + grid.lcc.sign * 2 * rc) * current_ka, current_ka


@pytest.mark.parametrize("rc", [0, 0.5])
@pytest.mark.parametrize("rcomp", [0, 4, 10])
@pytest.mark.parametrize(("mode", "order"), [(1, 600), (1, -600), (2, 1200)])
def test_a_two_terminal_link_meets_its_order_and_its_compounded_voltage(mode, order, rcomp, rc):
    grid, state = solved(lcc=f"'P:1',{mode},10,{order},500,0,{rcomp},0.12\n{converter(1, rc)}\n{converter(2, rc)}")
    (sent_kv, received_kv), (current_ka, _) = terminal_kv_and_ka(grid, state, rc)
    assert sent_kv - received_kv == pytest.approx(10 * current_ka)
    assert received_kv + rcomp * current_ka == pytest.approx(500)
    assert {600: sent_kv, -600: -received_kv, 1200: 1000}[order] * current_ka == pytest.approx(order)
    rectifier = grid.lccs[0]
    assert (rectifier.name, rectifier.margin, rectifier.alpha_min_rad) == ("P_1.rec", 0.12, math.radians(15))


@pytest.mark.parametrize(("angles", "vschd"), [("20,20", 480), ("25,20", 560)])
def test_an_inverter_holds_gamma_if_told_to_or_if_vschd_is_out_of_reach(angles, vschd):
    grid, state = solved(lcc=f"'A',1,10,-600,{vschd}\n{converter(1, 0.5, '20,5')}\n{converter(2, 0.5, angles)}")
    kv, ka = terminal_kv_and_ka(grid, state, 0.5)
    assert (math.degrees(math.acos(state.lcc_cos[1])), kv[1] * ka[1]) == pytest.approx((20, 600))
    assert '"A"' in warning(grid, "extinction")


def test_back_to_back_converters_share_a_dc_bus():
    grid, state = solved(lcc=f"'A',1,0,600,500\n{converter(1)}\n{converter(2)}")
    assert [bus.name for bus in grid.dc_buses] == ["A.dc"]
    assert state.lcc_idc == pytest.approx([6, 6])


def multi_terminal(mode=1, orders=(700, -200), rc=0.0, second_bus=0):
    setvl = (orders[0], 500, orders[1])
    converters = [converter(bus, rc, "25,5", f",1.5,0.5,0.01,{setvl[bus - 1]}") for bus in (1, 2, 3)]
    nodes = [f"1,1,1,1,'',{second_bus}", "2,2", "3,3", "4"]
    return "\n".join([f"'M',3,4,3,{mode},2", *converters, *nodes, "1,4,'1',1,3", "2,4,'1',1,4", "3,-4,'1',1,5"])


@pytest.mark.parametrize(("rc", "tolerance"), [(0, 1e-9), (0.5, 5e-4)])
@pytest.mark.parametrize(("mode", "orders"), [(1, (700, -200)), (2, (1400, -400))])
def test_a_multi_terminal_link_meets_its_orders(mode, orders, rc, tolerance):
    grid, state = solved(multi_terminal=multi_terminal(mode, orders, rc))
    kv, ka = terminal_kv_and_ka(grid, state, rc)
    sent_ka = grid.lcc.sign * ka
    assert (sent_ka * (kv if mode == 1 else 1000))[[0, 2]] == pytest.approx(orders, rel=tolerance)
    assert kv[1] == pytest.approx(500, rel=tolerance)
    assert np.ptp(kv - sent_ka * [3, 4, 5]) < 1e-6  # all three lines meet at one voltage


def test_a_vsc_link_meets_its_orders_and_pays_its_losses():
    grid, state = solved(
        bus="1,'',400,3\n2,'',400,1\n3,'',400,1",
        generator="1",
        branch="1,2,'1',0,0.02\n1,3,'1',0,0.02",
        vsc="'V',1,5\n2,2,2,300,0.8,1000,2\n3,1,1,400,1.01,100,1,2500",
    )
    current_ka = min(np.roots([5, -(400 - 2), 300 + 1]))  # (400 - 5 I) I = 300 + 1 + 2 I
    assert state.vsc_power[0] * 100 == pytest.approx(300 + 225j)
    assert state.vsc_power[1].real * 100 == pytest.approx(-400 * current_ka - 2.5)
    assert state.dc_voltages * grid.dc_buses[0].base_kv == pytest.approx([400 - 5 * current_ka, 400])
    assert abs(state.voltages[2]) == pytest.approx(1.01)


def test_blocked_links_are_left_out_by_name():
    grid = read(lcc=f"'A',0,10,0,0\n{converter(1)}\n{converter(2)}", vsc="'B',1,5\n2,0,1,0\n3,1,1,400")
    assert grid.lccs + grid.vscs + grid.dc_buses == ()
    assert warning(grid, "blocked").endswith('"A", "B".')


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"lcc": f"'A',1,10,600,500\n{converter(1, tail=',,,,,,,,9')}\n{converter(2)}"}, "capacitor-commutated"),
        ({"lcc": f"'A',1,10,-9000,500,0,10\n{converter(1)}\n{converter(2)}"}, "cannot carry 9000 MW"),
        ({"vsc": "'V',1,5\n2,2,1,300\n3,2,1,-300"}, "exactly one of its converters"),
        ({"vsc": "'V',1,500\n2,2,1,300\n3,1,1,400"}, "cannot carry 300 MW"),
        ({"multi_terminal": multi_terminal(second_bus=4)}, "between two DC buses"),
    ],
)
def test_a_link_that_cannot_be_modelled_is_refused(sections, message):
    with pytest.raises(InputError, match=rf"line \d+: .*{message}"):
        read(**sections)
