import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.grid.state import state_values
from tests.grid.grids import SIX_BUS
from tests.plant.plants import S, event, grid_at, plant_of, quantities, series

SOURCE = plant_of(
    event("oscillation", "0 s", bus=5, p="10 MW", frequency="1 Hz", end="9 s"),
    event("breaker-open", ends=(3, 6)),
    event("voltage-dip", "1.5 s", bus=1, depth="15 %", end="9 s"),
    frequency={"1": "53 Hz", "4": "48 Hz"},  # so that every angle wraps again and again
    swing=False,
)
TIMES_NS = sorted([*range(0, 2 * S + 1, S // 50), S - 1, 3 * S // 2 - 1])
STATUSES = quantities("closed:3:6", "iccm:inverter")


def rows(t_ns):
    """Each quantity, its value and its angle."""
    values = state_values(SIX_BUS, SOURCE.state(t_ns))
    values |= zip(map(str, STATUSES), SOURCE.sampler(STATUSES)(t_ns)[0].real.tolist(), strict=True)
    return [(name, *value) if isinstance(value, list) else (name, value, "") for name, value in values.items()]


def long_form(times_ns=TIMES_NS, digits=9):
    lines = [f"{t_ns / S:.{digits}f},{n},{v},{a}" for t_ns in times_ns for n, v, a in rows(t_ns)]
    return "\n".join(["time,quantity,value,angle", *lines])


def wide_form():
    headings = [heading for name, _, a in rows(0) for heading in [name, f"{name} angle"][: 1 + (a != "")]]
    lines = [[t_ns / S, *(cell for _, *cells in rows(t_ns) for cell in cells if cell != "")] for t_ns in TIMES_NS]
    return "\n".join(",".join(map(str, line)) for line in [["time", *headings], *lines])


def plant_from(folder, text, encoding="utf-8"):
    (folder / "truth.csv").write_text(text.rstrip() + "\n", encoding)
    return plant_of(trajectory=str(folder / "truth.csv"))


SHORT = long_form(TIMES_NS[:3])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (long_form(), "utf-8"),
        (long_form(digits=3), "utf-8-sig"),
        (wide_form(), "utf-8"),
        (wide_form().replace(",", ";").replace(".", ","), "utf-16"),
    ],
    ids=["long", "a time twice at a jump", "wide", "decimal commas"],
)
def test_a_file_gives_back_its_simulators_truth_between_rows_through_wraps_and_jumps(text, encoding, tmp_path):
    plant = plant_from(tmp_path, text, encoding)
    measured = quantities("V:5", "I:3:6", "I:2:1", "Idc:d2:d3", "alpha:rectifier") + STATUSES
    ours, theirs = plant.sampler(measured), SOURCE.sampler(measured)
    for t_ns in [S - 2, S, S + 1, *np.random.default_rng(0).integers(0, 2 * S, 200).tolist()]:
        (values, frequency_hz, rocof_hz_s), expected = ours(t_ns), theirs(t_ns)
        assert values == pytest.approx(expected[0], abs=1e-5)
        assert frequency_hz == pytest.approx(expected[1], abs=1e-4)
        assert rocof_hz_s == pytest.approx(expected[2], abs=1e-2)
        assert plant.state(t_ns).vector() == pytest.approx(SOURCE.state(t_ns).vector(), abs=1e-5)
    assert plant.warnings == ()
    assert [grid_at(plant, t_ns).branches[3].in_service for t_ns in (0, S)] == [True, False]


@pytest.mark.parametrize("text", [SHORT, "\n".join(wide_form().split("\n")[:4])], ids=["long", "wide"])
def test_a_file_from_a_spreadsheet_gives_the_same_truth(text, tmp_path):
    expected = series(plant_from(tmp_path, text), "V:5", [0, 0.03])[0]
    text = text.replace("time", "TIME [s]").replace("angle", "Angle (°)").replace("V:", "v:").replace(",", ";")
    lines = [";".join(line.split(";")[::-1]) + ";" for line in text.replace(".", ",").split("\n")]
    plant = plant_from(tmp_path, "Prüfung 3;;\n;;\n" + "\r\n".join(lines), "cp1252")
    assert series(plant, "V:5", [0, 0.03])[0].tolist() == expected.tolist()


def test_the_first_and_the_last_rows_hold(tmp_path):
    values = series(plant_from(tmp_path, SHORT), "V:5", [-5, 5])[0]
    assert values == pytest.approx(series(SOURCE, "V:5", [0, 0.04])[0])


def test_a_jump_between_crowded_rows_does_not_ring(tmp_path):
    times_ns = [*range(140 * S // 100, 149 * S // 100, S // 50), 14_999 * S // 10_000, 3 * S // 2, 152 * S // 100]
    text = "\n".join(line for line in long_form(times_ns).split("\n") if "iccm" not in line)
    values = series(plant_from(tmp_path, text), "Vm:1", np.arange(1.4, 1.52, 5e-5))[0].real
    assert (values.min(), values.max()) == pytest.approx((0.85 * 1.02, 1.02), abs=1e-4)


def test_it_warns_of_broken_zero_injections_and_of_quantities_that_it_does_not_use(tmp_path):
    text = re.sub(r"(0.020000000,V:1),[^,]*", r"\1,1.03", SHORT) + "\n0.04,P:5,1,"
    broken, unused = plant_from(tmp_path, text).warnings
    assert broken.startswith(
        'truth.csv: up to 0.5 pu of current enters bus "2", where the grid declares none (line 16,'
    )
    assert unused.startswith('truth.csv: "P:5" not used')


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ("(?s)\n.*", "", "it has no data"),
        ("quantity", "name", 'line 1: unknown column "name"'),
        ("angle", "angle (rad)", 'line 1: unknown column "angle (rad)"; the units must be'),
        ("0.000000000,V:1", "#DIV/0!,V:1", 'line 2: "#DIV/0!" is not a time'),
        ("V:2", "V:22", 'line 3: "V:22": the grid has no bus "22"'),
        ("V:1,[^,]*", "V:1,510", 'line 2: "V:1" is 510; write it in per unit'),
        ("V:1,[^,]*", "V:1,NaN", 'line 2: "V:1": "NaN" is not a number'),
        ("V:1,[^,]*", "V:1,1.0 pu", 'line 2: "1.0 pu" is not a number'),
        ("V:1,.*", "V:1,1.02", 'line 2: "V:1" needs an angle in degrees'),
        ("V:1,.*", "V:1,1,02,0,0", "line 2: it has 6 cells under 4 headings"),
        ("0.020000000,V:1", "12:00:01,V:1", 'line 16: "12:00:01" is not a time in seconds'),
        ("0.040000000,V:1", "0.01,V:1", "line 30: the time goes back to 0.01"),
        ("0.020000000,Vdc:d3.*\n", "", 'line 16: the rows from here lack "Vdc:d3"'),
        ("closed:3:6,1.0", "closed:3:6,2", 'line 14: "closed:3:6" must be 0 or 1'),
    ],
)
def test_a_bad_file_gets_its_line_and_the_cause(pattern, replacement, message, tmp_path):
    with pytest.raises(InputError, match=f"rig.toml: plant.trajectory: .*truth.csv: {re.escape(message)}"):
        plant_from(tmp_path, re.sub(pattern, replacement, SHORT, count=1))


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.integers(0, len(SHORT)), st.integers(0, 60) | st.just(len(SHORT)), st.text(',;"\n-.e09: ', max_size=3))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, start, length, patch):
    with suppress(InputError):
        plant = plant_from(tmp_path_factory.getbasetemp(), SHORT[:start] + patch + SHORT[start + length :])
        assert np.isfinite(plant.state(S // 100).vector()).all()


def test_a_trajectory_takes_no_events():
    with pytest.raises(InputError, match='a "trajectory" is the whole truth'):
        plant_of(event("load-step", bus=5, p="1 MW"), trajectory="truth.csv")
