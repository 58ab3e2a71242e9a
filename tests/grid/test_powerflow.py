import csv
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError, NoSolutionError
from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Lcc, Load, Shunt
from hil.grid.file import grid_from_table
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow, solve_schedule
from hil.grid.quantity import base_of, parse_quantity
from hil.grid.state import QuantityMap, State
from tests.grid.grids import SIX_BUS, random_grid, random_hybrid_grid, six_bus_table, worst_violation


def evaluate(grid, state, *names):
    return QuantityMap(grid, [parse_quantity(name) for name in names]).evaluate(state)


def with_converters(rectifier=(), inverter=()):
    pairs = zip(SIX_BUS.lccs, (rectifier, inverter), strict=True)
    return replace(SIX_BUS, lccs=tuple(replace(c, **dict(changes)) for c, changes in pairs))


def rows_of(path):
    return [
        {key: float(cell) for key, cell in row.items() if key != "name"}
        for row in csv.DictReader(path.read_text().splitlines())
    ]


def psat_grid(folder):
    buses, (link,) = rows_of(folder / "bus.csv"), rows_of(folder / "hvdc.csv")
    slack = next(bus for bus in buses if bus["type"] == 3)
    name = "{:g}".format
    rectifier = Lcc("r", "rectifier", name(link["rect_bus"]), "r", link["tap_rect"], link["xt_rect"], 1, 0.995)
    inverter = Lcc("i", "inverter", name(link["inv_bus"]), "i", link["tap_inv"], link["xt_inv"], 1, 0.995)
    return Grid(
        folder.name,
        buses=tuple(Bus(name(b["bus"])) for b in buses),
        loads=tuple(Load(name(b["bus"]), b["pd_mw"] / 100, b["qd_mvar"] / 100) for b in buses),
        shunts=tuple(Shunt(name(b["bus"]), b["gs_mw"] / 100, b["bs_mvar"] / 100) for b in buses),
        generators=tuple(
            Generator(
                name(g["bus"]),
                g["pg_mw"] / 100,
                0,
                g["vg_pu"],
                g["bus"] == slack["bus"],
                math.radians(slack["va_deg"]),
            )
            for g in rows_of(folder / "gen.csv")
        ),
        branches=tuple(
            Branch(
                name(b["from_bus"]),
                name(b["to_bus"]),
                b["r"],
                b["x"],
                b["b"],
                b["tap"] or 1,
                in_service=bool(b["status"]),
            )
            for b in rows_of(folder / "branch.csv")
        ),
        dc_buses=(DcBus("r"), DcBus("i")),
        dc_lines=(DcLine("r", "i", link["r_dc"]),),
        lccs=(
            replace(rectifier, control="current", order=link["i_order"]),
            replace(inverter, control="angle", order=math.radians(link["gamma_min_deg"])),
        ),
    )


@pytest.mark.parametrize(
    "case",
    ["psat-hvdc/wscc9_hvdc", "psat-hvdc/six_bus_hvdc_ASSUMED", "nordic32/nordic52_A_hvdc_36_41_ASSUMED"],
)
def test_psat_links_match_a_solution_made_with_pypower(shared, case):
    folder = shared / "cases" / case
    grid, (link,) = psat_grid(folder), rows_of(folder / "hvdc_solution.csv")
    state = solve_power_flow(grid).state
    expected = [b["vm_pu"] * np.exp(1j * math.radians(b["va_deg"])) for b in rows_of(folder / "bus.csv")]
    assert state.voltages == pytest.approx(expected, abs=1e-6)
    assert state.lcc_cos == pytest.approx([link["cos_alpha"], link["cos_gamma"]], abs=1e-6)
    bus = grid.lccs[0].bus
    own_load = sum(load.q for load in grid.loads if load.bus == bus)
    assert evaluate(grid, state, "Vdc:r", "Vdc:i", "Idc:r:i", "Pdc:r", f"Q:{bus}") == pytest.approx(
        [
            link["v_rect_dc"],
            link["v_inv_dc"],
            link["i_dc"],
            link["p_rect_drawn"],
            -link["q_rect_drawn"] - own_load,
        ],
        abs=1e-6,
    )


@given(st.integers(0, 10**6))
def test_random_grids_obey_kirchhoff_and_their_controls(seed):
    grid = random_grid(seed)
    flow = solve_power_flow(grid)
    assert flow.iterations <= 6
    assert worst_violation(grid, flow.state) < 1e-9
    one, two, three = grid.lccs
    held = "Vdc:r" if three.control == "voltage" else "gamma:three"
    assert evaluate(grid, flow.state, "Idc:p", "Pdc:q", held) == pytest.approx([one.order, -two.order, three.order])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("limited", [None, np.array([True, False, False]), np.array([True, False, True])])
def test_the_jacobian_matches_finite_differences(seed, limited):
    grid = random_hybrid_grid(seed)
    grid = replace(grid, lccs=(replace(grid.lccs[0], control=("current", "power")[seed % 2]), *grid.lccs[1:]))
    equations, schedule = FlowEquations(grid), Schedule.of(grid)
    x = equations.variables(solve_power_flow(grid).state)
    x += np.random.default_rng(seed).uniform(-0.02, 0.02, len(x))
    equations.blocks(x).p[0] = 5e-5  # where the loss changes its coefficient
    steps = 1e-6 * np.eye(len(x))[equations.free]
    ahead, behind = ([equations.mismatch(x + sign * h, schedule, limited) for h in steps] for sign in (1, -1))
    slopes = np.subtract(ahead, behind).T / 2e-6
    np.testing.assert_allclose(equations.jacobian(x, schedule, limited).toarray(), slopes, atol=1e-6)


def test_ten_thousand_buses_solve():
    grid = random_grid(1, size=3334)
    assert worst_violation(grid, solve_power_flow(grid).state) < 1e-9


def test_the_bases_change_no_physical_value():
    names = ["V:5", "V:c3", "I:2:c2", "I:c2:2", "Q:3:c3", "P:1", "Vdc:d2", "Idc:d2:d3", "alpha:rectifier"]

    def physical(table):
        grid = grid_from_table(table, "grid.toml")
        bases = [base_of(grid, parse_quantity(name)) for name in names]
        return evaluate(grid, solve_power_flow(grid).state, *names) * bases

    other = six_bus_table() | {
        "base": "1 MVA",
        "dc_bus": {"d2": {"voltage": "90 kV"}, "d3": {"voltage": "90 kV"}},
    }
    other["bus"] |= {"c2": {"voltage": "220 kV"}, "c3": {"voltage": "66 kV"}}
    assert physical(other) == pytest.approx(physical(six_bus_table()), rel=1e-9)


def test_a_valve_bus_changes_nothing_outside_its_converter():
    bare = replace(with_converters({"valve_bus": None}, {"valve_bus": None}), buses=SIX_BUS.buses[:6])
    with_valves, without = solve_power_flow(SIX_BUS).state, solve_power_flow(bare).state
    assert without.voltages == pytest.approx(with_valves.voltages[:6], abs=1e-10)
    assert without.lcc_cos == pytest.approx(with_valves.lcc_cos, abs=1e-10)


def test_a_back_to_back_link_needs_no_dc_line():
    grid = replace(with_converters(inverter={"dc_bus": "d2"}), dc_lines=())
    state = solve_power_flow(grid).state
    assert worst_violation(grid, state) < 1e-9
    assert state.dc_voltages == pytest.approx([1, 0])


@pytest.mark.parametrize("shift_deg", [30, 150, -180])
def test_a_winding_turns_all_behind_it_by_its_shift(shift_deg):
    def far_voltage(shift_rad):
        branches = (Branch("1", "7", x=0.1, shift_rad=shift_rad), Branch("7", "1866", x=0.1))
        buses, slack = (Bus("1"), Bus("7"), Bus("1866")), Generator("1", voltage=1, slack=True)
        grid = Grid("shifted", buses=buses, loads=(Load("1866", 1, 0.3),), generators=(slack,), branches=branches)
        return solve_power_flow(grid).state.voltages[2]

    shift_rad = math.radians(shift_deg)
    assert far_voltage(shift_rad) == pytest.approx(far_voltage(0) * np.exp(-1j * shift_rad))


def test_a_bus_out_of_service_is_dead_and_takes_its_load_with_it():
    table = six_bus_table()
    table["bus"]["5"]["in_service"] = False
    grid = grid_from_table(table, "grid.toml")
    assert evaluate(grid, solve_power_flow(grid).state, "V:5", "I:2:5", "P:1") == pytest.approx([0, 0, 3.5286], 1e-4)


def test_a_start_is_used_however_its_islands_have_turned():
    solved = solve_power_flow(SIX_BUS).state
    turned = replace(solved, voltages=solved.voltages * np.exp([3j, -2j])[SIX_BUS.ac.island_of])
    assert solve_power_flow(SIX_BUS, turned).iterations == 0
    unknown = State.from_vector(SIX_BUS, solved.vector() * np.nan)
    assert solve_power_flow(SIX_BUS, unknown).state.vector() == pytest.approx(solved.vector())


def with_stored(grid, voltages):
    return replace(grid, buses=tuple(replace(bus, stored=v) for bus, v in zip(grid.buses, voltages, strict=True)))


def test_the_voltages_of_the_file_are_the_first_start():
    grid = replace(SIX_BUS, buses=SIX_BUS.buses[:6], lccs=())
    assert solve_power_flow(with_stored(grid, solve_power_flow(grid).state.voltages * 1j)).iterations == 0


@pytest.mark.parametrize("stored", [[1, None, 1, 1, 0, 1j, None, None], [1, 1e-9, 1e-9, 1, 1e9, -1e9, 1, 1]])
def test_stored_voltages_that_are_missing_or_useless_do_no_harm(stored):
    expected = solve_power_flow(SIX_BUS).state.vector()
    assert solve_power_flow(with_stored(SIX_BUS, stored)).state.vector() == pytest.approx(expected)


def test_a_stale_stored_voltage_does_not_lead_to_the_collapsed_solution():
    """1 pu behind j0.2 pu has the roots V² = (1 ± √0.84) / 2."""
    grid = Grid(
        name="stale",
        base_mva=100,
        buses=(Bus("1"), Bus("2", stored=-1j)),
        loads=(Load("2", 1, 0),),
        generators=(Generator("1", voltage=1, slack=True),),
        branches=(Branch("1", "2", x=0.2),),
    )
    assert abs(solve_power_flow(grid).state.voltages[1]) ** 2 == pytest.approx((1 + math.sqrt(0.84)) / 2)


def test_small_moves_share_one_jacobian(monkeypatch):
    grid = random_hybrid_grid(0)
    equations, schedule = FlowEquations(grid), Schedule.of(grid)
    state = solve_schedule(equations, schedule).state
    monkeypatch.delattr(FlowEquations, "jacobian")
    for _ in range(5):
        schedule.injections[1] -= 0.001
        state = solve_schedule(equations, schedule, state).state
    assert worst_violation(grid, state, {"a1": 0.005}) < 1e-9


@pytest.mark.parametrize(
    ("grid", "error", "message"),
    [
        (replace(SIX_BUS, generators=SIX_BUS.generators[:1]), InputError, '"3", "4", "6", "c3" has no slack'),
        (with_converters({"control": None}), InputError, '"rectifier" needs a "control"'),
        (with_converters(inverter={"control": "power"}), InputError, "nothing sets the DC voltage"),
        (replace(SIX_BUS, loads=(Load("6", 40, 5),)), NoSolutionError, r'mismatch is [\d.]+ M\w+ at bus "6"'),
        (with_converters(inverter={"ratio": 0.36}), NoSolutionError, r'"inverter" would need cos gamma = 1\.'),
        (
            with_converters({"role": "inverter"}),
            NoSolutionError,
            '"inverter" would need to conduct backwards',
        ),
    ],
)
def test_a_failure_names_its_place(grid, error, message):
    with pytest.raises(error, match=message):
        solve_power_flow(grid)
