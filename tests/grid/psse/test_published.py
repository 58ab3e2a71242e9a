"""The public RAW files, against their stored solutions and the figures in their SOURCES.md."""

import re
from dataclasses import replace

import numpy as np
import pytest

from hil.errors import InputError
from hil.grid.lcc import power_drawn
from hil.grid.powerflow import solve_power_flow
from hil.grid.psse import read_raw
from tests.grid.psse.raw_files import read_string, warning


@pytest.fixture(scope="module")
def public(shared):
    return shared / "cases" / "public"


def stored(grid):
    return np.array([bus.stored for bus in grid.buses])


def link_mva_at_stored_voltages(grid):
    """What a rectifier in power control and an inverter in voltage control draw."""
    (power, inverter_vdc), r, lcc = (each.order for each in grid.lccs), grid.dc_lines[0].r, grid.lcc
    idc = max(np.roots([r, inverter_vdc, -power]))
    vm, vdc = abs(stored(grid))[lcc.bus], np.array([inverter_vdc + r * idc, inverter_vdc])
    cos = (vdc + lcc.resistance * idc) / (lcc.gain * vm)
    return power_drawn(lcc.sign, lcc.gain, lcc.resistance, lcc.leakage, vm, cos, idc)[0] * grid.base_mva


def test_the_300_bus_link_draws_what_the_stored_voltages_imply(public):
    drawn = link_mva_at_stored_voltages(read_raw(public / "IEEE300Bus.raw"))
    assert drawn.real == pytest.approx([100.3, -100], abs=0.1)
    assert drawn.imag == pytest.approx([34.4, 40.3], abs=0.2)


def test_the_300_bus_case_solves_to_near_its_stored_voltages(public):
    grid = read_raw(public / "IEEE300Bus.raw")
    assert abs(solve_power_flow(grid).state.voltages - stored(grid)).max() < 0.002


def test_a_blank_delimited_file_without_q_loads(public):
    grid = read_raw(public / "twoTerminalDc.raw")
    assert (len(grid.buses), len(grid.branches), grid.frequency_hz) == (9, 10, 60)
    assert [(each.name, each.bus) for each in grid.lccs] == [("EATL_P1.rec", "4"), ("EATL_P1.inv", "8")]
    assert [(shunt.bus, shunt.b) for shunt in grid.shunts] == [("9", 0.19), ("7", 1.0)]
    with pytest.raises(InputError, match='"8", "9" has no slack'):  # an inverter is all that feeds them
        solve_power_flow(grid)


def test_a_back_to_back_vsc_link_solves(public):
    state = solve_power_flow(read_raw(public / "vsc-hvdc_test.raw")).state
    assert abs(state.voltages) == pytest.approx([1.05, 1.025])
    current_ka = 19 / (150 + 1.5)  # 20 MW, less 1 MW and 1.5 kW/A, enters the DC side at 150 kV
    assert state.vsc_power.real * 100 == pytest.approx([20 - 2 * (1 + 1.5 * current_ka), -20])


FOURTEEN = ("IEEE_14_bus_completed.raw", "IEEE_14_bus_completed_rev35.raw")


@pytest.mark.parametrize("name", FOURTEEN)
def test_the_14_bus_files_are_refused_for_a_converter_at_a_bus_they_lack(public, name):
    with pytest.raises(InputError, match="IP is bus 20, which is not in the bus data") as error:
        read_raw(public / name)
    line = int(re.search(r"line (\d+)", str(error.value))[1])
    assert (public / name).read_text().splitlines()[line - 1].startswith("    20, 4,")


def test_with_that_link_blocked_revisions_33_and_35_give_one_grid(public):
    old, new = (
        read_string((public / name).read_text().replace("4, 5, 4, 1, 212", "4, 5, 4, 0, 212")) for name in FOURTEEN
    )
    assert replace(old, name=new.name) == new
    assert old.warnings == new.warnings
    assert (len(old.buses), len(old.branches), len(old.lccs), len(old.vscs)) == (14, 20, 2, 4)
    for word, name in {"blocked": "EATL_P1", "FACTS": "FACTS_DVCE_2", "GNE": "GNE-1", "Induction": "93002"}.items():
        assert f'"{name}"' in warning(old, word)
