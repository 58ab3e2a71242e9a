import json
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import HilError, InputError
from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Lcc, Load, Shunt
from hil.grid.file import grid_from_table, grid_to_table, load_grid
from hil.grid.powerflow import solve_power_flow
from tests.grid.grids import SIX_BUS, random_grid, six_bus_table

# Every key of format 1. Users' files and run folders hold these: add to this text, and change nothing in it.
FORMAT_1 = """
format = 1
name = "every key"
base = "0.2 GVA"
frequency = "60 Hz"
bus.1 = { voltage = "200 kV" }
bus.2 = { voltage = "100000 V", zero_injection = true }
bus."old yard" = { in_service = false }
bus.valve = {}
load = [{ bus = 1, p = "50 MW", q = "-0.1 pu", in_service = false }]
shunt = [{ bus = 1, g = "2 MW", b = "-100 Mvar" }, { bus = 2, b = "5 mS", in_service = false }]
generator = [
    { bus = 1, slack = true, voltage = "210 kV", angle = "0.5 rad" },
    { bus = "old yard", p = "20 MW", q = "10 Mvar", in_service = false },
]
branch = [
    { from = 1, to = 2, r = "1 ohm", x = "5 ohm", b = "1 mS", ratio = "0.95 pu", shift = "-0.25 rad" },
    { from = 1, to = 2, x = "0.1 pu", circuit = "B", in_service = false },
]
dc_bus = { a.voltage = "400 kV", b.voltage = "400 kV" }
dc_line = [{ from = "a", to = "b", r = "8 ohm", circuit = 7, in_service = false }]

[converter]
r = { kind = "lcc", role = "rectifier", bus = 1, dc_bus = "a", turns_ratio = 0.5, x = "40 ohm", bridges = 4 }

[converter.i]
kind = "lcc"
role = "inverter"
bus = 2
valve_bus = "valve"
dc_bus = "b"
ratio = "0.975 pu"
x = "0.1 pu"
factor = 0.995
control = "power"
order = "100 MW"
"""


def test_format_1_keeps_its_meaning(tmp_path):
    (tmp_path / "lab.toml").write_text(FORMAT_1)
    grid = load_grid("lab.toml", tmp_path)
    assert (grid.name, grid.base_mva, grid.frequency_hz) == ("every key", 200, 60)
    assert grid.buses == (Bus("1", 200), Bus("2", 100, True), Bus("old yard", in_service=False), Bus("valve"))
    assert grid.loads == (Load("1", 0.25, -0.1, False),)
    assert grid.shunts == (Shunt("1", 0.01, -0.5), Shunt("2", 0, 0.25, False))
    assert grid.generators == (
        Generator("1", 0, 0, 1.05, True, 0.5),
        Generator("old yard", 0.1, 0.05, in_service=False),
    )
    assert grid.branches == (
        Branch("1", "2", 0.02, 0.1, 0.05, 0.95, -0.25),
        Branch("1", "2", x=0.1, circuit="B", in_service=False),
    )
    assert grid.dc_buses == (DcBus("a", 400), DcBus("b", 400))
    assert grid.dc_lines == (DcLine("a", "b", 0.01, "7", False),)
    assert grid.lccs == (
        Lcc("r", "rectifier", "1", "a", 0.25, 0.05, 4),
        Lcc("i", "inverter", "2", "b", 0.975, 0.1, 1, 0.995, "valve", "power", 0.5),
    )


def through_json(grid):
    return grid_from_table(json.loads(json.dumps(grid_to_table(grid), allow_nan=False)), "run.sqlite")


@given(st.integers(0, 10**6))
def test_a_random_grid_survives_json_to_the_last_bit(seed):
    assert through_json(random_grid(seed)) == random_grid(seed)


def test_every_key_survives_json():
    for grid in SIX_BUS, grid_from_table(tomllib.loads(FORMAT_1), "lab.toml"):
        assert through_json(grid) == grid


def test_the_inline_grid_of_the_real_capture_loads(shared):
    rig = tomllib.loads((shared / "captures/two-pmus.toml").read_text())
    grid = grid_from_table(rig["grid"], "two-pmus.toml", "grid")
    assert (grid.buses, grid.frequency_hz) == ((Bus("lab", 173.205),), 50)
    assert not grid.zero_injections.any()


def test_the_manuals_example_is_a_grid_that_solves():
    manual = (Path(__file__).parents[2] / "docs/grids.md").read_text(encoding="utf-8")
    grid = grid_from_table(tomllib.loads(re.search(r"```toml\n(.*?)```", manual, re.S)[1]), "grids.md")
    assert abs(solve_power_flow(grid).state.voltages) == pytest.approx(1, abs=0.1)


def test_a_dc_network_alone_is_a_grid():
    grid = replace(SIX_BUS, buses=(), loads=(), generators=(), branches=(), lccs=())
    assert through_json(grid) == grid
    assert (grid.islands, grid.zero_injections.tolist(), grid.dc_zero_injections.tolist()) == (
        (),
        [],
        [False] * 2,
    )


def changed(path, value):
    inner = table = six_bus_table()
    *outer, last = path
    for key in outer:
        inner = inner[key]
    if value is None:
        del inner[last]
    else:
        inner[last] = value
    return table


RECTIFIER = ("converter", "rectifier")


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("format",), 2, "grid: format 2 is newer"),
        (("base",), "0 MVA", "grid.base: it must be greater than 0"),
        (("frequency",), "-50 Hz", "grid.frequency: it must be greater than 0"),
        (("branches",), [], 'grid: unknown key "branches"; did you mean "branch"'),
        (("bus", "1", "voltage"), 500, "grid.bus.1.voltage: 500 needs a unit"),
        (("bus", "1", "voltage"), "-500 kV", "grid.bus.1.voltage: it must be greater than 0"),
        (("bus", "a:b"), {}, 'grid.bus."a:b": "a:b" cannot be a name'),
        (("bus", "5", "voltage"), None, 'grid.branch[2].x: bus "5" has no base voltage'),
        (("bus", "5", "voltage"), "400 kV", 'grid.branch[2]: buses "2" and "5" differ in base voltage'),
        (("bus", "5", "zero_injection"), True, 'grid.load[1].bus: bus "5" is declared a zero injection'),
        (("bus", "c2", "zero_injection"), True, "grid.converter.rectifier.valve_bus: the converter draws"),
        (("bus", "2", "in_service"), False, "grid.converter.rectifier.bus: that bus is out of service"),
        (("load", 1, "bus"), "66", 'grid.load[2].bus: the grid has no bus "66"'),
        (("load", 0, "bus"), "c2", 'grid.load[1].bus: "c2" is a valve bus'),
        (("load", 0, "q"), "50 MW", 'grid.load[1].q: "50 MW" has the wrong unit'),
        (("generator", 0, "voltage"), None, "grid.generator[1]: a slack needs the voltage"),
        (("generator", 0, "voltage"), "0 pu", "grid.generator[1].voltage: it must be positive"),
        (("generator", 1, "bus"), "1", 'grid.generator[2].voltage: another generator holds bus "1" at 1.02'),
        (("generator", 1), {"bus": 4, "angle": "5 deg"}, "grid.generator[2].angle: only a slack"),
        (("branch", 0, "x"), None, "grid.branch[1]: it has no impedance"),
        (("branch", 0, "to"), "1", "grid.branch[1].to: both ends"),
        (("branch", 0, "from"), None, 'grid.branch[1]: the key "from" is missing'),
        (
            ("branch", 1),
            {"from": 2, "to": 1, "x": "1 pu", "circuit": 1},
            "grid.branch[2]: these buses already",
        ),
        (("dc_line", 0, "r"), "0 ohm", "grid.dc_line[1].r: it must be positive"),
        (("dc_line", 0, "to"), "3", 'grid.dc_line[1].to: the grid has no DC bus "3"'),
        (("dc_bus", "d2", "voltage"), "500 kV", 'grid.dc_line[1]: DC buses "d2" and "d3" must have the same'),
        ((*RECTIFIER, "kind"), "mmc", 'grid.converter.rectifier: unknown kind "mmc"; choose from "lcc", "vsc"'),
        ((*RECTIFIER, "ratio"), "1 pu", 'grid.converter.rectifier: give either "turns_ratio"'),
        ((*RECTIFIER, "order"), None, 'grid.converter.rectifier: "control" and "order" go together'),
        ((*RECTIFIER, "order"), "350 MW", 'grid.converter.rectifier.order: "350 MW" has the wrong unit'),
        ((*RECTIFIER, "order"), "-1 kA", "grid.converter.rectifier.order: it must be positive"),
        ((*RECTIFIER, "valve_bus"), "c3", 'grid.converter.rectifier.valve_bus: "c3" is also the valve bus'),
        ((*RECTIFIER, "x"), "0 ohm", "grid.converter.rectifier.x: it must be positive"),
    ],
)
def test_a_mistake_names_file_key_and_cause(path, value, message):
    with pytest.raises(InputError, match=re.escape(f"lab.toml: {message}")):
        grid_from_table(changed(path, value), "lab.toml", "grid")


def paths_in(table):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield (key,)
        if isinstance(value, dict | list):
            yield from ((key, *path) for path in paths_in(value))


ODD_VALUES = [
    None,
    0,
    -1,
    2,
    1e300,
    1e-300,
    True,
    "",
    "2",
    "c3",
    "d3",
    "0 pu",
    "1e99 pu",
    "1e-99 kV",
    "1e99 MW",
    [],
    {},
]


@settings(max_examples=400)
@given(st.sampled_from(list(paths_in(six_bus_table()))), st.sampled_from(ODD_VALUES))
def test_any_one_change_solves_or_gets_one_of_our_errors(path, value):
    try:
        state = solve_power_flow(grid_from_table(changed(path, value), "lab.toml")).state
    except HilError:
        return
    assert (abs(state.lcc_cos) <= 1).all()


@pytest.mark.parametrize(
    ("source", "text", "message"),
    [
        ("six-bus", None, 'no bundled grid "six-bus"; did you mean "six-bus-lcc"'),
        ("gone.toml", None, "gone.toml: cannot read it"),
        ("case.xlsx", "", "case.xlsx: this is not a grid file"),
        ("lab.toml", "bus.1 = {}", "lab.toml: it states no format"),
        ("lab.toml", "format = 1\nbus.1 = {", "lab.toml: this is not valid TOML"),
        ("lab.toml", "format = 1", "lab.toml: bus: the grid has no bus"),
    ],
)
def test_a_wrong_source_is_refused_by_name(tmp_path, source, text, message):
    if text is not None:
        (tmp_path / source).write_text(text)
    with pytest.raises(InputError, match=message):
        load_grid(source, tmp_path)
