import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from hil.errors import InputError
from hil.grid.elements import DcBus, DcLine, Load
from hil.grid.matpower import read_matpower
from hil.grid.powerflow import solve_power_flow
from tests.grid.matpower.cases import AC, MATACDC, POWERMODELS, changed, read

DC_PART = "function [pol, busdc, convdc, branchdc] = link\n" + MATACDC.replace("mpc.", "")
OHM_PU = 100 / (3 * 230**2)  # 1 Ω carrying 1 pu of current at 230 kV, in pu of 100 MVA


def dc_powers_taken(grid, state):
    return -state.dc_voltages * (grid.dc.admittance @ state.dc_voltages)


@pytest.mark.parametrize("name", ["case5_acdc", "case5_acdc_acpart", "case5_acdc_dcpart"])
def test_case5_acdc_matches_powermodels_solution_from_one_file_or_two(shared, name):
    grid = read_matpower(shared / f"cases/public/{name}.m")
    state = solve_power_flow(grid).state
    v = state.voltages
    injected = v * (grid.ac.admittance @ v).conj()
    into_branches = v[grid.ac.from_bus] * (grid.ac.from_admittance @ v).conj()
    found = {
        ("gen", "1", "pg"): injected[0].real,
        ("gen", "2", "pg"): injected[1].real + 0.2,
        ("convdc", "2", "pgrid"): into_branches[grid.circuits["3", "c2.filter"]["1"]].real,
        ("convdc", "3", "pdc"): dc_powers_taken(grid, state)[2],
        **{("bus", n, "vm"): abs(v[grid.bus_index[n]]) for n in "123"},
        **{("busdc", n, "vm"): state.dc_voltages[grid.dc_bus_index[f"d{n}"]] for n in "123"},
    }
    _, *rows = csv.reader((shared / "cases/public/solved_case5_acdc.csv").read_text().splitlines())
    assert found == pytest.approx({tuple(row[:3]): float(row[3]) for row in rows}, rel=1e-3)  # as their own test asks
    assert (grid.name, grid.warnings) == ("case5_acdc", ())


def test_case39_acdc_names_no_dc_slack_so_gets_one_with_a_warning_and_solves(shared):
    grid = read_matpower(shared / "cases/public/case39_acdc.m")
    assert [vsc.control for vsc in grid.vscs] == ["voltage", *["power"] * 9]
    assert '"c1" holds it' in grid.warnings[0]
    taken = dc_powers_taken(grid, solve_power_flow(grid).state)
    assert taken[1:] == pytest.approx(-0.6 + 0.0125, abs=1e-3)  # 60 MW each, less about 1.25 MW of loss


def test_matacdcs_conventions(tmp_path):
    grid = read(tmp_path, AC + MATACDC)
    first, slack = grid.vscs
    assert grid.dc_buses == (DcBus("d1", 320, poles=2), DcBus("d2", 320, poles=2))
    assert (first.bus, first.p, first.q, slack.bus, slack.vdc, grid.dc_loads) == ("7", 0.5, 0.1, "1866", 1.03, ())
    assert (first.loss_a, first.loss_b) == pytest.approx((0.011, 0.9 / (math.sqrt(3) * 230)))
    assert (first.loss_c_inverting, first.loss_c_rectifying) == pytest.approx((3 * OHM_PU, 4 * OHM_PU))
    assert grid.warnings[0].endswith('LossCinv while drawing from it: "c1"')


def test_powermodels_conventions(tmp_path):
    grid = read(tmp_path, AC + POWERMODELS)
    first, slack = grid.vscs
    assert (grid.dc_buses[0].poles, grid.dc_loads, grid.dc_lines) == (
        1,
        (Load("d1", 0.05),),
        (DcLine("d1", "d2", 0.05),),
    )
    assert (first.transformer, first.ratio, first.filter_b, first.reactor) == (0.001 + 0.1j, 1.05, 0, 0)
    assert (slack.transformer, slack.ratio, slack.filter_b, slack.reactor, slack.vdc) == (
        0,
        1,
        0.08,
        0.002 + 0.15j,
        0.99,
    )
    assert (first.loss_c_inverting, first.loss_c_rectifying) == pytest.approx((4 * OHM_PU, 4 * OHM_PU))
    assert grid.warnings[0].endswith('LossCrec is not used: "c1"')


def test_the_older_table_names_are_read_too(tmp_path):
    older = POWERMODELS.replace(".busdc", ".dcbus").replace(".convdc", ".dcconv").replace(".branchdc", ".dcbranch")
    assert read(tmp_path, AC + older) == read(tmp_path, AC + POWERMODELS)


@pytest.mark.parametrize(
    ("text", "mw_per_pu"),
    [(MATACDC + "mpc.convdc(1, 2) = 3;", 1 / 0.005), (POWERMODELS + "mpc.convdc(1, 3) = 3;", 100 / 0.005)],
    ids=["MatACDC", "PowerModelsACDC"],
)
def test_a_droop_follows_its_tools_units(tmp_path, text, mw_per_pu):
    grid = read(tmp_path, AC + text.replace("0.99", "1.03"))
    state = solve_power_flow(grid).state
    taken_mw = 100 * (dc_powers_taken(grid, state)[0] - sum(load.p for load in grid.dc_loads))
    assert taken_mw == pytest.approx(48 + mw_per_pu * (state.dc_voltages[0] - 1.01))


def test_matacdcs_own_power_bases_are_converted(tmp_path):
    rebased = """mpc.baseMVAac = 200; mpc.baseMVAdc = 400;
    mpc.convdc(:, [7 8 10 11]) = 2 * mpc.convdc(:, [7 8 10 11]);
    mpc.convdc(:, 9) = 0.04; mpc.branchdc(1, 3) = 0.2;"""
    assert read(tmp_path, AC + MATACDC + rebased) == read(tmp_path, AC + MATACDC)


def test_a_converter_holds_its_ac_voltage_unless_a_generator_does(tmp_path):
    grid = read(tmp_path, AC + MATACDC + "mpc.convdc(:, 3) = 2; mpc.convdc(:, 6) = 1.005;")
    assert np.abs(solve_power_flow(grid).state.voltages[1:3]) == pytest.approx([1.005, 1.01])
    assert grid.warnings[-1].endswith('holds the voltage: "c2"')


@pytest.mark.parametrize(
    ("change", "controls", "warning"),
    [
        ("mpc.convdc(1, 2) = 2;", {"c1": "voltage", "c2": "power"}, '"c1" alone holds the DC voltage, not "c2"'),
        ("mpc.convdc(1, [2 24]) = [3 0.01];", {"c1": "droop", "c2": "voltage"}, "dead band"),
        ("mpc.convdc(1, 16) = 0;", {"c2": "voltage"}, ""),
        ("mpc.convdc = mpc.convdc(:, 1:20);", {"c1": "power", "c2": "voltage"}, ""),
    ],
    ids=["two slacks", "dead band", "out of service", "no droop columns"],
)
def test_odd_converters_keep_their_names(tmp_path, change, controls, warning):
    grid = read(tmp_path, AC + MATACDC + change)
    assert {vsc.name: vsc.control for vsc in grid.vscs} == controls
    assert warning in " ".join(grid.warnings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10  0  1", "10  1  1", "line 23: convdc row 1: islcc is 1; an LCC cannot be modelled"),
        ("2  1866", "2  1867", "line 24: convdc row 2: busac_i is 1867; there is no such AC bus"),
        ("[0.05  1  2", "[0.05  1  3", "line 27: branchdc row 1: tbusdc is 3; there is no such DC bus"),
        ("[0.05", "[0", "line 27: branchdc row 1: r is 0; it must be positive"),
        ("1.03  320", "1.03  500", "line 27: branchdc row 1: tbusdc is 2; its basekVdc differs"),
        (" islcc", "", 'line 23: convdc row 1: it has 27 numbers, and "%column_names%" has 26 names'),
        ("dcpol = 1", "dcpol = 3", "line 18: dcpol must be 1 or 2"),
    ],
)
def test_what_cannot_be_modelled_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, AC + changed(POWERMODELS, old, new))


def test_two_files_of_any_names_can_be_given_together(tmp_path):
    (tmp_path / "link.m").write_text(DC_PART)
    whole = read(tmp_path, AC + MATACDC)
    with pytest.raises(InputError, match="DC tables of its own"):
        read_matpower(tmp_path / "three.m", tmp_path / "link.m")
    (tmp_path / "land.m").write_text(AC)
    assert read_matpower(tmp_path / "land.m", tmp_path / "link.m") == replace(whole, name="land")


def test_either_part_alone_says_what_is_missing(tmp_path):
    (tmp_path / "a_dcpart.m").write_text(DC_PART)
    with pytest.raises(InputError, match=r"the AC part.* is missing; put it beside this file as a_acpart\.m"):
        read_matpower(tmp_path / "a_dcpart.m")
    (tmp_path / "b_ACpart.m").write_text(AC)
    assert read_matpower(tmp_path / "b_ACpart.m").warnings[0].startswith("b_DCpart.m is not beside")
