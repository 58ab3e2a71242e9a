import cmath
import csv
import math
import re
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

from hil.errors import BenchError, InputError
from hil.grid.elements import Generator, Machine
from hil.grid.matpower import case_names, named_case, read_matpower
from hil.grid.matpower.script import follow_script
from hil.grid.powerflow import solve_power_flow
from tests.grid.matpower.cases import AC, changed, plain_tables, pypower_voltages, read, shipped

LAST_GENERATOR = "  1     0   0  300  -90  1.02  100  1  99  0;\n"


def gap_pu(grid, case):
    return abs(solve_power_flow(grid).state.voltages - pypower_voltages(case)).max()


@pytest.mark.parametrize("name", ["case9", "case14", "case24_ieee_rts", "case57", "case118", "case300"])
def test_pypowers_cases_solve_as_in_pypower(name):
    assert gap_pu(named_case(name), getattr(import_module(f"pypower.{name}"), name)()) < 1e-8


@pytest.mark.parametrize("name", ["case89pegase", "case1888rte", "case9241pegase"])
def test_files_with_phase_shifters_solve_as_in_pypower(name):
    case = plain_tables(shipped(name).read_text("utf-8"))
    assert case["branch"][:, 9].any()
    assert gap_pu(named_case(name), case) < 1e-8


def test_a_feeder_in_ohms_and_kilowatts_has_baran_and_wus_lowest_voltage():
    grid = read_matpower(shipped("case33bw"))
    assert sum(load.p for load in grid.loads) * grid.base_mva == pytest.approx(3.715)
    assert abs(solve_power_flow(grid).state.voltages).min() == pytest.approx(0.9131, abs=1e-4)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        pytest.param("1866  2", "1866  4", id="isolated bus"),
        pytest.param("1866  2", "1866  1", id="generator at a PQ bus"),
        pytest.param("1866  2", "1866  3", id="two reference buses"),
        pytest.param("1     3  0", "1     2  0", id="no reference bus"),
        pytest.param("50   1", "50   0", id="PV bus with no live generator"),
        pytest.param("100  1  99", "100  0  99", id="reference bus with no live generator"),
        pytest.param(LAST_GENERATOR, LAST_GENERATOR + "1866 9 0 9 -9 1.04 9 1 9 0;", id="two set points"),
        pytest.param(LAST_GENERATOR, LAST_GENERATOR + "1866 9 0 9 -9 1.04 9 0 9 0;", id="a dead set point"),
        pytest.param(LAST_GENERATOR, LAST_GENERATOR * 2, id="two generators at the slack"),
        pytest.param("0.98  3  1", "0.98  3  0", id="open branch"),
    ],
)
def test_odd_buses_and_generators_are_treated_as_in_pypower(tmp_path, old, new):
    text = changed(AC, old, new)
    grid = read(tmp_path, text)
    assert gap_pu(grid, plain_tables(text)) < 1e-8
    assert len({each.bus for each in grid.generators if each.slack}) == sum(each.slack for each in grid.generators)


def test_bus_numbers_order_and_figures_are_kept(tmp_path):
    grid = read(tmp_path, AC)
    assert [(bus.name, bus.base_kv) for bus in grid.buses] == [("1", 230), ("7", 230), ("1866", None)]
    assert grid.buses[1].stored == pytest.approx(cmath.rect(0.98, math.radians(6)))
    assert grid.generators[0] == Generator("1866", 0.4, 0.05, 1.01, q_min=-0.3, machine=Machine(rating=0.5))
    assert (grid.name, grid.warnings) == ("three", ())


@pytest.mark.parametrize("rating", ["0", "NaN", "Inf"])
def test_a_generator_needs_no_rating(tmp_path, rating):
    assert read(tmp_path, changed(AC, "1.01  50", f"1.01  {rating}")).generators[0].machine == Machine()


def test_define_constants_gives_every_column_the_number_that_matpower_does():
    for name in ("idx_bus", "idx_gen", "idx_brch", "idx_cost"):
        source = (shipped("case9").parents[1] / "lib" / f"{name}.m").read_text("utf-8")
        theirs = {key: int(number) for key, number in re.findall(r"^(\w+) *= *(\d+);", source, re.MULTILINE)}
        ours = follow_script(f"define_constants; x = [{' '.join(theirs)}];").fields["x"]
        assert ours.values.tolist() == [list(theirs.values())]


def test_a_mask_is_not_taken_for_row_numbers(tmp_path):
    with pytest.raises(InputError, match='line 18: "true" is not a number'):
        read(tmp_path, AC + "mpc.bus([true true], 3) = 5;\n")


def test_an_isolated_bus_stays_out_of_service_with_its_generator(tmp_path):
    grid = read(tmp_path, changed(AC, "1866  2", "1866  4"))
    assert [(bus.name, bus.in_service) for bus in grid.buses] == [("1", True), ("7", True), ("1866", False)]
    assert [each.in_service for each in grid.generators] == [False, True]
    assert grid.ac.closed.tolist() == [True, False, False]


def test_a_bus_with_no_load_and_no_generator_is_a_zero_injection():
    grid = named_case("case14")
    assert [grid.buses[index].name for index in np.flatnonzero(grid.zero_injections)] == ["7"]


def test_an_island_without_a_slack_loads_and_is_named_by_the_power_flow(tmp_path):
    grid = read(tmp_path, AC + "mpc.branch(2:end, 11) = 0;\n")
    with pytest.raises(InputError, match='"1866" has no slack'):
        solve_power_flow(grid)


def test_an_open_branch_with_no_impedance_is_left_out_by_name(tmp_path):
    grid = read(tmp_path, AC + "mpc.branch(2, [4 11]) = 0;\n")
    assert len(grid.branches) == 2
    assert '"1866-7"' in grid.warnings[0]


def test_dclines_solve_as_the_generators_that_matpower_makes_of_them(shared):
    path = shared / "cases/public/t_case9_dcline.m"
    case, grid = plain_tables(path.read_text("utf-8")), read_matpower(path)
    ends = [(30, -10, 1.01), (7, -2, 1), (5, -10, 1), (4, 8.9, 1), (9, 2, 0.98), (9, 9.5, 0.98)]
    case["gen"][1, 5] = 1.01
    case["gen"] = np.vstack([case["gen"], *([bus, p, 0, 9, -9, v, 100, 1, *[0] * 13] for bus, p, v in ends)])
    case["bus"][np.isin(case["bus"][:, 0], (4, 5, 7, 9)), 1] = 2
    assert gap_pu(grid, case) < 1e-8
    assert [each.machine for each in grid.generators[3:]] == [None] * 6
    assert 'no DC side: "30-4", "7-9", "5-9"' in grid.warnings[0]


def test_rts_gmlc_matches_matpowers_printed_solution(shared):
    grid = read_matpower(shared / "cases/public/RTS_GMLC.m")
    voltages = solve_power_flow(grid).state.voltages
    rows = list(csv.DictReader((shared / "cases/public/solved_RTS_GMLC_bus.csv").read_text().splitlines()))
    assert len(rows) == len(voltages)
    for row in rows:
        v = voltages[grid.bus_index[row["bus"]]]
        printed = float(row["vm_pu"]), float(row["va_deg"])
        assert (abs(v), math.degrees(cmath.phase(v))) == pytest.approx(printed, abs=0.000501)


def test_pypowers_case_wins_over_matpowers_of_the_same_name():
    assert read_matpower(shipped("case9")).generators[0].voltage == 1.04
    assert named_case("case9").generators[0].voltage == 1


def test_an_unknown_name_gets_the_nearest():
    shipped("case9")
    with pytest.raises(InputError, match='did you mean "case9241pegase"'):
        named_case("case9241")


def test_without_the_extra_the_small_cases_remain_and_a_large_one_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matpower", None)
    assert "case300" in case_names()
    assert "case9241pegase" not in case_names()
    with pytest.raises(BenchError, match=r"\[matpower\]"):
        named_case("case9241pegase")


def test_a_named_case_imports_neither_a_solver_nor_the_matpower_package():
    shipped("case5")
    script = (
        "import sys; from hil.grid.matpower import named_case; named_case('case14'); named_case('case5');"
        "assert not {'matpower', 'pypower.runpf'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
