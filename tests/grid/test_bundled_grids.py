"""The bundled grids against the papers' tables, and against solutions made with PYPOWER."""

import cmath
import csv
import math

import pytest

from hil.grid.file import load_grid
from hil.grid.powerflow import solve_power_flow

AC_GRIDS = {"wscc9": "psat-hvdc/wscc9", "nordic32": "nordic32/nordic52_A"}
LCC_GRIDS = {
    "wscc9-lcc": "psat-hvdc/wscc9_hvdc",
    "li-six-bus": "psat-hvdc/six_bus_hvdc_ASSUMED",
    "nordic32-lcc-36-41": "nordic32/nordic52_A_hvdc_36_41_ASSUMED",
    "nordic32-lcc-38-40": "nordic32/nordic52_A_hvdc_38_40_ASSUMED",
}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def solved(name):
    grid = load_grid(name)
    return grid, solve_power_flow(grid).state


@pytest.mark.parametrize(("name", "folder"), (AC_GRIDS | LCC_GRIDS).items())
def test_the_voltages_are_those_of_an_outside_solution(shared, name, folder):
    grid, state = solved(name)
    buses = rows(shared / "cases" / folder / "bus.csv")
    assert len(grid.buses) == len(buses) + len(grid.lccs)
    for row in buses:
        index = grid.bus_index[row["bus"]]
        assert grid.buses[index].base_kv == float(row["base_kv"])
        assert abs(state.voltages[index] - cmath.rect(float(row["vm_pu"]), math.radians(float(row["va_deg"])))) < 1e-6


@pytest.mark.parametrize(("name", "folder"), LCC_GRIDS.items())
def test_the_link_is_in_psats_steady_state(shared, name, folder):
    grid, state = solved(name)
    (row,) = rows(shared / "cases" / folder / "hvdc_solution.csv")
    currents = grid.ac.from_admittance @ state.voltages
    rectifier, inverter = (
        state.voltages[grid.bus_index[lcc.bus]] * currents[grid.circuits[lcc.bus, lcc.valve_bus]["1"]].conjugate()
        for lcc in grid.lccs
    )
    ours = {
        "v_rect_dc": state.dc_voltages[0], "v_inv_dc": state.dc_voltages[1], "i_dc": state.lcc_idc[0],
        "cos_alpha": state.lcc_cos[0], "cos_gamma": state.lcc_cos[1],
        "p_rect_drawn": rectifier.real, "q_rect_drawn": rectifier.imag,
        "p_inv_delivered": -inverter.real, "q_inv_drawn": inverter.imag,
    }  # fmt: skip
    assert ours == pytest.approx({key: float(row[key]) for key in ours}, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "folder", "ac_table", "dc_table"),
    [("ayiad-444", "ayiad-444", "A1", "5"), ("cigre-b4", "ayiad-b4", "A4", "8")],
)
def test_ayiads_true_states_are_met(shared, name, folder, ac_table, dc_table):
    grid, state = solved(name)
    ac = rows(shared / "cases" / folder / f"paper_table{ac_table}_ac_states_T1.csv")
    dc = rows(shared / "cases" / folder / f"paper_table{dc_table}_dc_states.csv")
    assert [row["bus"] for row in ac + dc] == [bus.name for bus in grid.buses + grid.dc_buses]
    assert [*abs(state.voltages), *map(cmath.phase, state.voltages), *state.dc_voltages] == pytest.approx(
        [float(row[key]) for table, key in ((ac, "vm_true"), (ac, "va_true_rad"), (dc, "v_true")) for row in table],
        abs=1e-4,
    )


@pytest.mark.parametrize(
    ("name", "bus"), [("wscc9-lcc", "8"), ("nordic32-lcc-38-40", "40"), ("nordic32-lcc-36-41", "41")]
)
def test_a_variant_has_machine_data_and_the_load_that_li_steps(name, bus):
    grid = load_grid(name)
    assert any(load.bus == bus and load.p >= 1 for load in grid.loads)
    assert all(each.machine.rating and each.machine.inertia_s and each.machine.transient_x for each in grid.generators)
