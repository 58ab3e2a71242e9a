import cmath
import math

import numpy as np
import pytest

from hil.errors import InputError
from hil.grid.powerflow import solve_power_flow
from tests.grid.psse.raw_files import MIXED_UNITS, read, read_string, warning

# One 250 MVA, 420/231 kV unit between buses of 400 and 220 kV, on taps of 441 and 226.38 kV. Its impedance is
# 0.005 + j0.12 pu, so 1.25 MW of load loss. It takes 0.002 - j0.004 pu at no load, so 500 kW.
WINDINGS = {1: ("1.1025", "1.029"), 2: ("441", "226.38"), 3: ("1.05", "0.98")}
IMPEDANCES = {1: "0.002, 0.048, 250", 2: "0.005, 0.12, 250", 3: f"1.25e6, {math.hypot(0.005, 0.12)}, 250"}
MAGNETISING = {1: f"{0.005 / 1.1025}, {-0.01 / 1.1025}", 2: f"500e3, {math.hypot(0.002, 0.004)}"}


@pytest.mark.parametrize("cm", MAGNETISING)
@pytest.mark.parametrize("cz", IMPEDANCES)
@pytest.mark.parametrize("cw", WINDINGS)
def test_every_unit_code_gives_the_admittances_worked_out_in_siemens(cw, cz, cm):
    high, low = WINDINGS[cw]
    grid = read(transformer=f"1,2,0,'A',{cw},{cz},{cm},{MAGNETISING[cm]}\n{IMPEDANCES[cz]}\n{high},420,30\n{low},231")
    y = 1 / ((0.005 + 0.12j) * 226.38**2 / 250)  # seen from the low side
    n = cmath.rect(441 / 226.38, math.radians(30))
    siemens = np.array([[y / abs(n) ** 2 + (0.002 - 0.004j) * 250 / 420**2, -y / n.conjugate()], [-y / n, y]])
    assert grid.ac.admittance.toarray()[:2, :2] == pytest.approx(siemens * np.outer([400, 220], [400, 220]) / 100)


def test_three_windings_in_mixed_units_solve_as_in_powsybl():
    """The voltages are those of pypowsybl 1.16.1 for the same text."""
    voltages = solve_power_flow(read_string(MIXED_UNITS)).state.voltages[1:6]
    assert abs(voltages) == pytest.approx([1.02788264, 1.04149766, 1.03012218, 1.04008338, 0.98982291], abs=1e-8)
    angles = [-4.2595595, -36.1149622, -7.7887278, 20.0328582, -10.6534781]
    assert np.degrees(np.angle(voltages)) == pytest.approx(angles, abs=1e-7)


def three_windings(status=1, reactances=(0.1, 0.3, 0.25)):
    impedances = ",".join(f"0,{x},100" for x in reactances)
    return read(transformer=f"1,2,3,'T',1,1,1,0,0,2,'',{status}\n{impedances},1.01,-2\n1\n1\n1")


@pytest.mark.parametrize(("status", "closed"), [(0, ""), (1, "123"), (2, "13"), (3, "12"), (4, "23")])
def test_the_status_opens_single_windings(status, closed):
    grid = three_windings(status)
    assert "".join(branch.from_bus for branch in grid.branches if branch.in_service) == closed
    assert [branch.x for branch in grid.branches] == pytest.approx([0.025, 0.075, 0.225])
    star = grid.buses[-1]
    assert (star.name, star.in_service) == ("star-1-2-3-T", bool(closed))
    assert star.stored == pytest.approx(cmath.rect(1.01, math.radians(-2)))


def test_a_star_leg_of_zero_impedance_is_given_a_little():
    grid = three_windings(reactances=(0.1, 0.2, 0.3))
    assert grid.branches[1].x == 1e-5
    assert "2:star-1-2-3-T" in warning(grid, "zero impedance")


SEVEN_ANGLES = "1, -60,2,0, -50,2,0, -40,2,0, -30,2,0, -20,2,0, -10,2,0\n0,1,0, 20,2,1, 0,0,0"


@pytest.mark.parametrize(
    ("revision", "winding", "table", "z"),
    [
        (33, "1.05,0,10,0,0,0,0,0,0,0,0,0,33,1", "1, 0.9,0.8, 1.0,1.0, 1.1,1.4", 0.12j),
        (33, "1.20,0,10,0,0,0,0,0,0,0,0,0,33,1", "1, 0.9,0.8, 1.0,1.0, 1.1,1.4", 0.14j),
        (33, "1.05,0,10,0,0,0,0,0,0,0,0,0,33,1", "1, -20,1.5, 0,1, 20,1.5", 0.125j),
        (34, "1.05,0,10" + ",0" * 12 + ",0,0,0,0,0,0,33,1,0,0,0,0", SEVEN_ANGLES, 0.1j * (1.5 + 0.5j)),
        (35, "1.05,0,10" + ",0" * 12 + ",0,0,0,0,0,0,0,33,1", SEVEN_ANGLES, 0.1j * (1.5 + 0.5j)),
    ],
)
def test_a_correction_table_scales_the_impedance_by_ratio_or_angle(revision, winding, table, z):
    (branch,) = read(revision, transformer=f"1,2\n0,0.1\n{winding}\n1", correction=table).branches
    assert complex(branch.r, branch.x) == pytest.approx(z)


@pytest.mark.parametrize(
    ("transformer", "message"),
    [
        ("1,2,0,'1',4\n0,0.1\n1\n1", "line 13: .*CW is 4, but must be one of 1, 2, 3"),
        ("1,2\n0,0.1\n400\n220", "line 15: .*ratio of 400 pu at bus 1; check it against CW = 1"),
        ("1,2,0,'1',1,3\n2e7,0.1\n1\n1", "line 14: .*load loss R1-2 makes 0.2 pu"),
        ("1,2,0,'1',1,1,2,2e6,0.01\n0,0.1\n1\n1", "line 13: .*no-load loss MAG1 makes 0.02 pu"),
        ("1,2,3\n0,0.1\n1\n1\n1", "line 14: .*X2-3 is missing"),
        ("1,2\n0,0.1\n1,0,0,0,0,0,0,0,0,0,0,0,33,7\n1", "line 15: .*table 7, which is not in"),
    ],
)
def test_an_impossible_transformer_is_refused(transformer, message):
    with pytest.raises(InputError, match=message):
        read(transformer=transformer)


def test_kilovolts_need_a_base_voltage_and_per_unit_does_not():
    assert read(bus="1,'',0,3\n2", transformer="1,2\n0,0.1\n1.05\n1").buses[0].base_kv is None
    with pytest.raises(InputError, match="bus 1 has no base voltage"):
        read(bus="1,'',0,3\n2", transformer="1,2,0,'1',2\n0,0.1\n400\n220")
