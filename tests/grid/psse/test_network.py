import math

import pytest

from hil.grid.elements import Branch, Generator, Load, Machine, Shunt
from tests.grid.psse.raw_files import MIXED_UNITS, read, read_string, warning

RATES = ",0" * 12
SOLVED = "1,'',400,3,1,1,1,1.0,10\n2,'',400,2,1,1,1,0.98,5\n3,'',400,1,1,1,1,0.95,0"


def test_a_load_is_split_into_power_and_admittance_less_its_own_generation():
    grid = read(34, bus=SOLVED, load="3,'A',1,1,1, 50,20, 10,4, 8,-6, 1,1,0, 5,1,1\n2,'A',0,,,7,,,,,,,,,5,1,0")
    assert grid.loads == (Load("3", pytest.approx(0.545), pytest.approx(0.228)), Load("2", 0.07, 0, in_service=False))
    assert grid.shunts == (Shunt("3", 0.08, -0.06),)
    assert warning(grid, "Constant-current").endswith('"3".')


@pytest.mark.parametrize(
    ("revision", "generator", "branch", "shunt"),
    [
        (32, "0,250,0,0.2,0,0.1", "0,0,0", "3,1,0,1,1.05,0.95,0,100,'',40,2,20"),
        (33, "0,250,0,0.2,0,0.1", "0,0,0", "3,1,0,1,1.05,0.95,0,100,'',40,2,20"),
        (34, "0,250,0,0.2,0,0.1,1,1,100,0,0" + ",0" * 9 + ",1,0", "'A/B, 1'" + RATES, "3,1,0,1,1,1,0,100,'',40,2,20"),
        (35, "0,0,250,0,0.2,0,0.1", '"N"' + RATES, "3,'1',1,0,1,1.05,0.95,0,0,100,'',40,1,2,20"),
    ],
)
def test_each_revision_has_its_own_columns(revision, generator, branch, shunt):
    grid = read(
        revision,
        bus=SOLVED,
        generator=f"1,'G1',80,10,60,-30,1.02,{generator}",
        branch=f"@! I, J, 'CKT'\n1,-2,' B',1D-2,.1,0.3,{branch},0.01,0.02,0.03,0.04,0 / it's open",
        switched_shunt=shunt,
    )
    machine = Machine(2.5, transient_x=pytest.approx(0.3))
    assert grid.generators == (Generator("1", 0.8, 0.1, 1.02, True, math.radians(10), True, "G1", -0.3, 0.6, machine),)
    assert grid.branches == (Branch("1", "2", 0.01, 0.1, 0.3, 1, 0, "B", False, 0.01 + 0.02j, 0.03 + 0.04j),)
    assert grid.shunts == (Shunt("3", b=0.4),)
    assert grid.warnings == ('Switched shunts stay at BINIT, at buses: "3".',)


def test_revision_32_is_whole_without_induction_machines_and_without_q():
    old = MIXED_UNITS.replace("0, 100, 33", "0, 100, 32").replace("0 / END OF induction\nQ\n", "")
    assert read_string(old) == read_string(MIXED_UNITS)


def test_switches_and_ties_are_small_reactances_and_type_4_is_out_of_service():
    grid = read(
        35, bus="1,'',400,3\n2\n70001,'',400,4", branch="1,2,'1',0,0", switch=f"1,2,'@1'\n2,70001,'*1',1e-3{RATES},0"
    )
    assert [(b.circuit, b.x, b.in_service) for b in grid.branches] == [
        ("1", 1e-5, True),
        ("@1", 1e-4, True),
        ("*1", 1e-3, False),
    ]
    assert [bus.name for bus in grid.buses if not bus.in_service] == ["70001"]


@pytest.mark.parametrize(
    ("unit", "voltage", "q", "word"),
    [
        ("2,'1',50,10,40,-40,1.03", 1.03, 0.1, None),
        ("2,'1',50,40,40,-40,1.03", None, 0.4, "reactive limit"),
        ("2,'1',50,-40,40,-40,1.03", 1.03, -0.4, None),  # at the limit that would not keep it from VS
        ("2,'1',50,0,15,15,1.03", None, 0.15, None),
        ("2,'1',50,10,40,-40,0.95,3", 0.98, 0.1, "remote"),
        ("2,'1',50,10,40,-40,1.03,1", 1.03, 0.1, None),  # a swing bus cannot be regulated from afar
        ("2,'2',0,0,9,-9,1.01\n2,'1',50,10,40,-40,1.03", 1.01, 0.1, "differ in VS"),
        ("3,'1',50,10,40,-40,1.03", None, 0.1, "type 1"),
        ("2,'1',40,0,40,-40,1.03" + "," * 20 + "3,-0.8", None, -0.3, None),
    ],
)
def test_what_a_generator_holds(unit, voltage, q, word):
    grid = read(bus=SOLVED, generator=f"1\n{unit}")
    assert (grid.generators[-1].voltage, grid.generators[-1].q) == pytest.approx((voltage, q))
    assert [word in sentence for sentence in grid.warnings] == ([True] if word else [])


def test_placeholder_machine_data_is_not_taken_for_real():
    grid = read(generator="1,'1',50\n1,'2',900,0,99,-99,1,0,100,0,0.2")
    assert [unit.machine for unit in grid.generators] == [Machine(1.0), Machine()]


def test_what_is_left_out_is_named():
    grid = read(
        35,
        transformer=f"1,2\n0,0.1\n1,0,0{RATES},1\n1",
        area="1,1,50\n2,0,-50",
        facts="'SVC 1',2\n'OFF',2,0,0",
        gne="'G','model',2,1,2,0,1,0\n1,1,1\n0",
        induction="3,'1',1,1,2,1,1",
        substation="7,'NORTH',0,0,0.1\n1,'N1',1,1\n2,'N2',1,1\n0\n1,2,'1','CB',2,0\n0\n1,1,'M','1'\n0",
    )
    named = {"Taps": "1:2:1", "Interchange": "1", "FACTS": "SVC_1", "GNE": "G", "Induction": "3", "Node-breaker": "7"}
    assert len(grid.warnings) == len(named)
    assert all(warning(grid, word).endswith(f': "{name}".') for word, name in named.items())
