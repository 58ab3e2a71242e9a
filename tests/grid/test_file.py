import json
import re
import tomllib
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import HilError, InputError
from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Lcc, Load, Machine, Shunt, Vsc
from hil.grid.file import grid_from_table, grid_to_table, load_grid, load_grid_from
from hil.grid.powerflow import solve_power_flow
from hil.inputs.bundled import GRIDS, names_in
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
    grid = load_grid_from("lab.toml", tmp_path)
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


# Keys that format 1 gained later. The same holds for this text.
MORE_OF_FORMAT_1 = """
name = "more keys"
base = "200 MVA"
frequency = "50 Hz"
voltage = "100 kV"
warnings = ["The tap changers are left out."]
bus.1 = { stored = { magnitude = "105 kV", angle = "0 deg" } }
bus.2 = { voltage = "200 kV", stored = { real = "0.75 pu", imaginary = "-0.5 pu" } }
bus.valve = {}
dc_bus.a = { voltage = "400 kV", poles = 2 }
dc_load = [{ bus = "a", p = "50 MW", in_service = false }]
branch = [{ from = 1, to = 2, x = "-0.1 pu", from_shunt = { g = "2 MW" }, to_shunt = { b = "5 mS" } }]
generator = [
    { bus = 1, unit = "G7", q_min = "-20 Mvar", q_max = "0 pu", machine = { rating = "400 MVA", inertia = "4 s" } },
    { bus = 1, machine = false },
]
machine = [{ bus = 1, unit = "G7", transient_x = "0.3 pu", damping = "0 pu" }]

[converter.r]
kind = "lcc"
role = "rectifier"
bus = 1
dc_bus = "a"
ratio = "1 pu"
x = "0.1 pu"
alpha_min = "0.125 rad"
margin = "7 %"

[converter.v]
kind = "vsc"
bus = 1
valve_bus = "valve"
dc_bus = "a"
control = "droop"
p = "-100 MW"
dc_voltage = "420 kV"
droop = "0.05 pu"
q = "20 Mvar"
voltage = "102 kV"
orders_at_valve = true
transformer = { r = "1 ohm", x = "5 ohm", ratio = "1.1 pu" }
filter = "10 Mvar"
reactor = { x = "0.2 pu" }
loss = { a = "2 MW", b = "0.003 pu", c = "0.004 pu", c_inverting = "0.005 pu" }
"""


def test_the_later_keys_of_format_1_keep_their_meaning():
    grid = grid_from_table(tomllib.loads(MORE_OF_FORMAT_1), "lab.toml")
    assert grid.warnings == ("The tap changers are left out.",)
    assert grid.buses == (
        Bus("1", 100, stored=1.05), Bus("2", 200, stored=0.75 - 0.5j), Bus("valve", 100), Bus("v.filter", 100),
    )  # fmt: skip
    assert (grid.dc_buses, grid.dc_loads) == ((DcBus("a", 400, 2),), (Load("a", 0.25, in_service=False),))
    assert grid.branches == (Branch("1", "2", x=-0.1, from_shunt=0.01, to_shunt=1j),)
    assert grid.generators == (
        Generator("1", unit="G7", q_min=-0.1, q_max=0, machine=Machine(2, 4, 0.3, 0)),
        Generator("1", machine=None),
    )
    assert grid.lccs == (Lcc("r", "rectifier", "1", "a", 1, 0.1, alpha_min_rad=0.125, margin=0.07),)
    assert grid.vscs == (
        Vsc(
            "v", "1", "a", "droop", -0.5, 1.05, 0.05, 0.1, 1.02, True, 0.02 + 0.1j, 1.1, 0.05, 0.2j, "v.filter",
            "valve", 0.01, 0.003, 0.004, 0.005,
        ),
    )  # fmt: skip


def test_losses_in_volts_and_ohms_are_those_of_matacdc():
    table = tomllib.loads(MORE_OF_FORMAT_1) | {"base": "100 MVA", "voltage": "345 kV"}
    table["converter"]["v"]["loss"] = {"a": "1.103 MW", "b": "0.887 kV", "c": "2.885 ohm"}
    (vsc,) = grid_from_table(table, "lab.toml").vscs
    losses = vsc.loss_a, vsc.loss_b, vsc.loss_c_rectifying, vsc.loss_c_inverting
    assert losses == pytest.approx((0.01103, 0.001484376, 0.000807954, 0.000807954), abs=1e-9)


def through_json(grid):
    return grid_from_table(json.loads(json.dumps(grid_to_table(grid), allow_nan=False)), "run.sqlite")


@given(st.integers(0, 10**6))
def test_a_random_grid_survives_json_to_the_last_bit(seed):
    assert through_json(random_grid(seed)) == random_grid(seed)


def fields_set_in(value):
    """For each field within `value`, whether it is off its default."""
    if isinstance(value, tuple):
        for each in value:
            yield from fields_set_in(each)
    elif is_dataclass(value):
        for field in fields(value):
            yield f"{type(value).__name__}.{field.name}", getattr(value, field.name) != field.default
            yield from fields_set_in(getattr(value, field.name))


def test_every_field_of_the_model_survives_json():
    grids = tuple(grid_from_table(tomllib.loads(text), "lab.toml") for text in (FORMAT_1, MORE_OF_FORMAT_1))
    assert {name for name, is_set in fields_set_in(grids) if is_set} == dict(fields_set_in(grids)).keys()
    for grid in grids:
        assert (through_json(grid), through_json(grid).warnings) == (grid, grid.warnings)


@given(st.floats(allow_nan=False, allow_infinity=False), st.floats(0, 1, exclude_max=True))
def test_any_number_survives_json(number, margin):
    grid = replace(
        SIX_BUS,
        buses=(*SIX_BUS.buses, Bus("odd", stored=complex(number, margin))),
        branches=(Branch("1", "odd", number, -1.0, number, shift_rad=number),),
        lccs=(replace(SIX_BUS.lccs[0], margin=margin),),
    )
    assert through_json(grid) == grid


@pytest.mark.parametrize("name", [*names_in(GRIDS), "case14", "case300"])
def test_a_named_grid_survives_json(name):
    grid = load_grid(name)
    assert grid.name == name
    assert through_json(grid) == grid


def test_every_public_case_that_loads_survives_json(shared):
    grids = []
    for path in (shared / "cases/public").iterdir():
        with suppress(InputError):
            grids.append(load_grid(path))
    assert len(grids) >= 9
    for grid in grids:
        assert (through_json(grid), through_json(grid).warnings) == (grid, grid.warnings)


@pytest.mark.parametrize(("name", "copy", "buses"), [("RTS_GMLC.m", "RTS.M", 73), ("IEEE300Bus.raw", "A.Raw", 300)])
def test_a_suffix_may_be_in_any_letter_case(shared, tmp_path, name, copy, buses):
    (tmp_path / copy).write_bytes((shared / "cases/public" / name).read_bytes())
    assert len(load_grid_from(copy, tmp_path).buses) >= buses


def test_the_inline_grid_of_the_real_capture_loads(shared):
    rig = tomllib.loads((shared / "captures/two-pmus.toml").read_text())
    grid = grid_from_table(rig["grid"], "two-pmus.toml", "grid")
    assert (grid.buses, grid.frequency_hz) == ((Bus("lab", 173.205),), 50)
    assert not grid.zero_injections.any()


DOCS = Path(__file__).parents[2] / "docs"
MANUAL = "".join((DOCS / page).read_text("utf-8") for page in ("grids.md", "grids/file.md", "grids/converters.md"))


@pytest.mark.parametrize("example", re.findall(r"```toml\n(.*?)```", MANUAL, re.S), ids=lambda _: "example")
def test_the_manuals_example_is_a_grid_that_solves(example):
    table = tomllib.loads(example)
    grid = grid_from_table(table.get("grid", table), "grids.md")
    assert abs(solve_power_flow(grid).state.voltages) == pytest.approx(1, abs=0.1)


def test_the_manual_lists_every_bundled_grid():
    assert [name for name in names_in(GRIDS) if f"[`{name}`]" not in MANUAL] == []


def test_a_dc_network_alone_is_a_grid():
    grid = replace(SIX_BUS, buses=(), loads=(), generators=(), branches=(), lccs=())
    assert through_json(grid) == grid
    assert (grid.islands, grid.zero_injections.tolist(), grid.dc_zero_injections.tolist()) == (
        (),
        [],
        [False] * 2,
    )


def changed(path, value, text=None):
    inner = table = tomllib.loads(text) if text else six_bus_table()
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


VSC = ("converter", "v")


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("bus", "1", "stored", "real"), "1 pu", 'bus.1.stored: give either "magnitude" and "angle", or'),
        (("bus", "v.filter"), {}, 'converter.v: its station needs the name "v.filter"'),
        (("dc_bus", "a", "poles"), 3, "dc_bus.a.poles: it must be less than or equal to 2"),
        (("dc_load", 0, "bus"), 1, 'dc_load[1].bus: the grid has no DC bus "1"'),
        (("dc_load", 0, "q"), "1 pu", 'dc_load[1]: unknown key "q"'),
        (("branch", 0, "to"), "v.filter", 'branch[1].to: "v.filter" is a valve bus or a filter bus'),
        (("generator", 1, "unit"), "G7", 'generator[2]: bus "1" already has a unit "G7"'),
        (("generator", 1, "machine"), "none", "generator[2].machine: expected true or false"),
        (("generator", 0, "machine", "inertia"), 4, "generator[1].machine.inertia: 4 needs a unit"),
        (("generator", 0, "machine", "rating"), "0 MVA", "generator[1].machine.rating: it must be positive"),
        (("machine", 0, "unit"), None, 'machine[1]: bus "1" has the units "G7", "2"; say which'),
        (("machine", 0, "unit"), 3, 'machine[1].unit: bus "1" has no unit "3"'),
        (("machine", 0, "bus"), 2, 'machine[1].bus: bus "2" has no generator'),
        (("converter", "r", "alpha_min"), "95 deg", "converter.r.alpha_min: it must lie between 0 and 90 deg"),
        (("converter", "r", "margin"), "100 %", "converter.r.margin: it must lie between 0 and 100 %"),
        ((*VSC, "kind"), None, 'converter.v: the key "kind" is missing'),
        ((*VSC, "order"), "1 pu", 'converter.v: unknown key "order"'),
        ((*VSC, "droop"), None, 'converter.v: the control "droop" needs the key "droop"'),
        ((*VSC, "droop"), "0 pu", "converter.v.droop: it must be positive"),
        ((*VSC, "dc_voltage"), "-1 pu", "converter.v.dc_voltage: it must be positive"),
        ((*VSC, "reactor"), {}, "converter.v.reactor: it has no impedance"),
        ((*VSC, "filter_bus"), "valve", 'converter.v.valve_bus: "valve" is also the valve bus or the filter bus'),
        ((*VSC, "loss", "b"), "1 MW", 'converter.v.loss.b: "1 MW" has the wrong unit'),
    ],
)
def test_a_mistake_in_a_later_key_names_file_key_and_cause(path, value, message):
    with pytest.raises(InputError, match=re.escape(f"lab.toml: {message}")):
        grid_from_table(changed(path, value, MORE_OF_FORMAT_1), "lab.toml")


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


@settings(max_examples=300)
@given(st.sampled_from(list(paths_in(tomllib.loads(MORE_OF_FORMAT_1)))), st.sampled_from(ODD_VALUES))
def test_whatever_a_file_may_say_can_be_stored(path, value):
    try:
        grid = grid_from_table(changed(path, value, MORE_OF_FORMAT_1), "lab.toml")
    except InputError:
        return
    assert through_json(grid) == grid


@pytest.mark.parametrize(
    ("source", "text", "message"),
    [
        ("six-bus-lc", None, 'no bundled grid "six-bus-lc"; did you mean "six-bus-lcc"'),
        ("case119", None, 'no case "case119"; did you mean'),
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
        load_grid_from(source, tmp_path)
