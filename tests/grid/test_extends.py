import re
import tomllib
from dataclasses import replace

import pytest

from hil.errors import InputError
from hil.grid.elements import Load, Machine
from hil.grid.file import grid_from_table, load_grid, load_grid_from


def extended(parent, text=""):
    return grid_from_table({"extends": parent} | tomllib.loads(text), "lab.toml", "grid")


def test_a_table_that_only_extends_is_the_same_grid_with_its_warnings(shared):
    parent = load_grid(shared / "cases/public/IEEE300Bus.raw")
    grid = extended(str(shared / "cases/public/IEEE300Bus.raw"))
    assert grid == replace(parent, name="lab")
    assert grid.warnings == parent.warnings != ()


def test_a_case_gains_a_frequency_base_voltages_and_elements():
    case = load_grid("case14")
    grid = extended(
        "case14",
        """
        frequency = "60 Hz"
        voltage = "20 kV"
        bus = { 1.voltage = "69 kV", farm = {} }
        load = [{ bus = "farm", p = "5 MW" }]
        branch = [{ from = 14, to = "farm", x = "1 ohm" }]
        """,
    )
    assert grid.frequency_hz == 60
    assert [bus.base_kv for bus in grid.buses] == [69] + [20] * 14
    assert grid.buses[0].stored == case.buses[0].stored
    assert grid.loads == (*case.loads, Load("farm", 0.05))
    assert (grid.branches[:-1], grid.branches[-1].x) == (case.branches, 0.25)


def test_the_common_voltage_leaves_known_bases_alone():
    assert extended("wscc9", 'voltage = "20 kV"').buses == load_grid("wscc9").buses


def test_an_open_line_stays_in_the_grid_with_all_its_circuits():
    grid = extended("nordic32", 'open = ["40:38", "21:23:2"]')
    opened = [(each.from_bus, each.to_bus) for each in grid.branches if not each.in_service]
    assert (len(grid.branches), opened) == (80, [("21", "23"), ("38", "40"), ("38", "40")])


def test_the_circuit_beside_a_removed_one_keeps_its_id():
    grid = extended("nordic32", 'remove = ["38:40:1"]')
    assert (len(grid.branches), list(grid.circuits["38", "40"])) == (79, ["2"])


def test_machine_data_change_only_the_figures_stated():
    grid = extended("wscc9", 'machine = [{ bus = 2, inertia = "5 s", damping = "2 pu" }]')
    assert [each.machine for each in grid.generators[:2]] == [Machine(1, 23.64, 0.0608), Machine(1, 5, 0.1198, 2)]


def test_each_path_starts_at_the_file_that_states_it(tmp_path):
    (tmp_path / "grids").mkdir()
    (tmp_path / "grids/first.toml").write_text('format = 1\nextends = "wscc9"\nremove = ["7:8"]')
    (tmp_path / "grids/second.toml").write_text('format = 1\nextends = "first.toml"\nremove = ["4:5"]')
    assert len(grid_from_table({"extends": "grids/second.toml"}, "lab.toml", "grid", tmp_path).branches) == 7


def test_the_two_files_of_a_matacdc_case_may_have_any_names(shared, tmp_path):
    for part in "ac", "dc":
        (tmp_path / f"{part}.m").write_bytes((shared / f"cases/public/case5_acdc_{part}part.m").read_bytes())
    grid = grid_from_table({"extends": {"ac": "ac.m", "dc": "dc.m"}}, "lab.toml", folder=tmp_path)
    assert len(grid.vscs) == 3


def test_a_cycle_is_refused_with_its_files(tmp_path):
    (tmp_path / "a.toml").write_text('format = 1\nextends = "b.toml"')
    (tmp_path / "b.toml").write_text(f'format = 1\nextends = "../{tmp_path.name}/a.toml"')
    with pytest.raises(InputError, match=r"a\.toml: extends: .*b\.toml: extends: .*a\.toml would extend itself"):
        load_grid_from("a.toml", tmp_path)


VSC = 'kind = "vsc", bus = 4, dc_bus = "d7"'
LINK = 'kind = "lcc", power = "50 MW"'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "wscc"', 'extends: there is no bundled grid "wscc"; did you mean "wscc9"'),
        ('extends = "gone.raw"', "extends: gone.raw: cannot read it"),
        ("extends = 9", "extends: expected text in quotes"),
        ('extends = { ac = "a.m" }', 'extends: the key "dc" is missing'),
        ('base = "1 GVA"', 'base: "wscc9-lcc" is on 100 MVA'),
        ('open = ["4-5"]', 'open[1]: "4-5" names no branch'),
        ('open = ["4:5", "4:55"]', 'open[2]: "wscc9-lcc" has no bus "55"'),
        ('remove = ["4:9"]', 'remove[1]: no branch joins "4" and "9"; "4" is joined to "5", "6", "1"'),
        ('remove = ["4:5:2"]', 'remove[1]: "4:5" has no circuit "2"; it has "1"'),
        ('remove = ["7:c7"]', 'remove[1]: "7:c7" is part of a converter station'),
        ("bus.5.zero_injection = true", "bus.5.zero_injection: a load, generator or converter"),
        ("bus.7.in_service = false", 'bus.7.in_service: a converter of "wscc9-lcc" needs this bus'),
        ("dc_bus.d7.poles = 2", 'dc_bus.d7.poles: it has 1 in "wscc9-lcc"'),
        ('dc_bus.x.poles = 2\ndc_line = [{ from = "d7", to = "x", r = "1 pu" }]', "dc_line[1]: DC buses"),
        ('load = [{ bus = "c7" }]', 'load[1].bus: "c7" is a valve bus'),
        ('generator = [{ bus = 1, voltage = "1 pu" }]', 'generator[1].voltage: another generator holds bus "1"'),
        ('branch = [{ from = 4, to = 5, x = "1 pu", circuit = 1 }]', "branch[1]: these buses already have"),
        (f"converter.inverter = {{ {VSC} }}", 'converter.inverter: "wscc9-lcc" already has a converter'),
        (f"converter.v = {{ {VSC}, valve_bus = 6 }}", "converter.v.valve_bus: it lies behind"),
        (f'converter.v = {{ {VSC}, valve_bus = 6, reactor.x = "1 pu" }}', 'converter.v.valve_bus: "6" is a bus of'),
        (f"link = [{{ {LINK}, from = 4, to = 44 }}]", 'link[1].to: the grid has no bus "44"'),
        (f"link = [{{ {LINK}, from = 4, to = 4 }}]", "link[1].to: both ends"),
        (f'link = [{{ {LINK}, from = 4, to = 9, replaces = "4:9" }}]', "link[1].replaces: no branch joins"),
        (f"bus.9.in_service = false\nlink = [{{ {LINK}, from = 4, to = 9 }}]", "link[1].to: that bus is out of"),
        ('link = [{ kind = "vsc", from = 4, to = 9, power = "-5 MW" }]', "link[1].power: it must be positive"),
        (
            f'link = [{{ {LINK}, from = 4, to = 9, name = "a" }}, {{ {LINK}, from = 5, to = 6, name = "a" }}]',
            'link[2].name: the grid already has a "a.inverter"',
        ),
    ],
)
def test_a_mistake_names_file_key_and_cause(text, message):
    with pytest.raises(InputError, match=re.escape(f"lab.toml: grid.{message}")):
        extended("wscc9-lcc", text)


def test_only_an_extended_grid_has_branches_to_remove():
    with pytest.raises(InputError, match='remove: this changes the grid named in "extends"'):
        grid_from_table({"bus": {"1": {}}, "remove": ["1:2"]}, "lab.toml")
