import cmath
import math
import tempfile
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from drivers.errors import FormatError
from drivers.reading import Kind
from hil.rig.devices.csv import CsvDevice
from hil.rig.load import read_device
from tests.bench.runs import PATIENT
from tests.firmware_sim.desk import EPOCH_NS

WIDE = "Time,P,Q\n2026-01-01 00:00:00,1.5,2\n2026-01-01 00:00:01,Bad,3\n2026-01-01 00:00:02,4,\n"
LONG = {"tag_column": "Tag", "value_column": "Value"}
RIG = """
format = 1
rate = 30
warm_up = "0.2 s"
[grid]
frequency = "60 Hz"
bus.lab.voltage = "345 kV"
[device.pmu]
driver = "csv"
address = "capture:export.csv"
phasors.V = { magnitude = "Vm", angle = "Va" }
channels.V = "V:lab"
"""


def play(path, keys):
    device = read_device({"driver": "csv", "address": f"capture:{path}"} | keys, "lab.toml", "d", Path(), Fraction(1))
    decoder = device.decoder()
    return [each for time_ns, data in device.recording(path, {}).chunks() for each in decoder.feed(data, time_ns)]


def play_text(folder, text, encoding="utf-8", **keys):
    (folder / "export.csv").write_bytes(text.encode(encoding))
    return play(folder / "export.csv", {"time_zone": "UTC", "channels": {"P": "P:2", "Q": "Q:2"}} | keys)


def test_a_real_export_has_the_rows_and_gaps_that_its_source_states(shared):
    (path,) = (shared / "captures").glob("alsetlab_*.csv")
    (guess,) = CsvDevice.guesses(str(path))
    readings = play(path, guess)
    steps_ns = np.diff([each.timestamp_ns for each in readings])
    assert (len(readings), sum(steps_ns > 50_000_000)) == (11_173, 14)
    assert set(steps_ns[steps_ns < 50_000_000]) == {33_333_333, 33_333_334}
    layout = readings[0].layout
    first = {channel.name: value for channel, value in zip(layout.channels, readings[0].values, strict=True)}
    assert first["Voltage"] == pytest.approx(cmath.rect(200274.9, math.radians(75.21793)))
    assert (first["frequency"], layout.channels[-1].kind, layout.stations[0].nominal_hz) == (
        59.98562,
        Kind.FREQUENCY,
        60,
    )
    assert readings[0].timestamp_ns == 1_288_416_353_033_333_333


@pytest.mark.parametrize(
    ("text", "encoding", "keys"),
    [
        (WIDE, "utf-8-sig", {}),
        (WIDE.replace(",", "\t").replace("\n", "\r\n"), "utf-16", {}),
        ("Größen;;\nStart;2026-01-01 00:00\nEnd;2026-01-01 00:01\n\n" + WIDE.replace(",", ";").replace(".", ","),
         "cp1252", {}),
        (WIDE.replace("Q\n", "Q\n,MW,Mvar\n").replace("1.5", '"1,5"'), "utf-8", {}),
        (WIDE + WIDE, "utf-8", {}),
        ("sep=;\n" + WIDE.lower().replace(",", ";").replace("2026-01-01 00", "1 Jan 2026 0"), "utf-16-be", {}),
        (WIDE.replace(",", ";").replace("1.5", "1,500"), "utf-8", {"decimal": ","}),
        ("No,Date,Time,Q,P\n3,01.01.26,00:00:02,#N/A,4\n2,01.01.26,00:00:01,3,-\n1,01.01.26,00:00:00,2,1.5", "utf-8",
         {"time_format": "%d.%m.%y %H:%M:%S"}),
        ("Tag,Time,Value,Status\nP,1767225600,1.5,Good\nP,1767225601,0,Stale\np,1767225602,4,GOOD\nX,?,9x,Good\n"
         "Q,1767225600,2,Good\nQ,1767225601,3,Good\n", "utf-8",
         LONG | {"status_column": "Status", "good_status": ["Good"]}),
    ],
)  # fmt: skip
def test_exports_of_many_shapes_give_the_same_readings(text, encoding, keys, tmp_path):
    readings = play_text(tmp_path, text, encoding, **keys)
    assert [each.timestamp_ns - EPOCH_NS for each in readings] == [0, 10**9, 2 * 10**9]
    np.testing.assert_array_equal([each.values.real for each in readings], [[1.5, 2], [np.nan, 3], [4, np.nan]])


def test_a_warning_names_what_was_taken_for_a_missing_value(tmp_path):
    (path := tmp_path / "export.csv").write_text("t,P,S\n1767225600,,ok\n1767225601,about 3,ok\n1767225602,4,ok.\n")
    keys = {"driver": "csv", "address": "capture:", "status_column": "S", "good_status": ["ok"]}
    device = read_device(keys, "lab.toml", "d", Path(), Fraction(1))
    expected = 'export.csv: values are taken as missing where it has "about 3" (line 3), "ok." (line 4).'
    assert device.recording(path, {}).warnings == (expected,)


def test_small_angles_need_their_unit_and_half_a_phasor_is_missing(tmp_path):
    text = "t,m,a\n1767225600,2,\n1767225601,2,1.5707963268\n"
    keys = {"phasors": {"V": {"magnitude": "m", "angle": "a"}}, "channels": {"V": "V:1"}}
    with pytest.raises(FormatError, match="angle_unit"):
        play_text(tmp_path, text, **keys)
    missing, whole = play_text(tmp_path, text, angle_unit="rad", **keys)
    assert (np.isnan(missing.values[0]), missing.layout.channels[0].kind) == (True, Kind.PHASOR)
    assert whole.values[0] == pytest.approx(2j)


@pytest.mark.parametrize(
    ("text", "keys", "why"),
    [
        (WIDE, {"time_zone": None}, "line 2: .*time_zone"),
        (WIDE.replace("2026-01-01", "01/02/2026"), {}, "line 2: .*day or its month"),
        (WIDE.replace("4,", "4 MW,"), {}, 'line 4: "P": "4 MW" is not a number'),
        (WIDE.replace("1.5", '"1,500"'), {}, "line 2: .*thousands"),
        (WIDE.replace(",", ";").replace("4;", "4,5;"), {}, "line 4: .*decimal mark"),
        (WIDE.replace("1.5", "1,5"), {}, "line 2: it has 4 cells"),
        (WIDE + "2026-01-01 00:0", {}, "line 5: it has 1 cell"),
        (WIDE.replace(":02", ":01"), {}, "line 4: .*same time"),
        (WIDE.replace("Q", "R"), {}, 'no column "Q"; it has "Time", "P", "R"'),
        ("Time,Tag,Value\n1767225600,P,1\n", LONG, 'no tag "Q"; it has "P"'),
        (WIDE.partition("\n")[2], {}, "row of headings"),
        ("", {}, "the file is empty"),
        ("Time,P,Q\n46085.5,1,2\n", {}, "count of days"),
        (WIDE.replace("1.5", "(1.5)"), {}, 'line 2: "P": "\\(1.5\\)" is not a number'),
        (WIDE.replace(",", ";").replace("1.5", "1.500"), {}, 'line 2: .*"1.500".*thousands.*set decimal = "."'),
        (WIDE.replace("Bad", '"Bad\ninput"'), {}, "line 3: a quote is opened"),
        ("Time,P,Q,S\n1767225600,1,2,OK\n", {"status_column": "S", "good_status": ["Good"]}, 'status; it has "OK"'),
        ("Time,P,Q\n,,rad\n1767225600,1,9\n",
         {"phasors": {"V": {"magnitude": "P", "angle": "Q"}}, "channels": {"V": "V:1"}}, "in radians; set angle_unit"),
        ("\0\1\2", {}, "line 1: this is not text"),
    ],
)  # fmt: skip
def test_an_error_gives_the_file_the_line_and_the_cause(text, keys, why, tmp_path):
    with pytest.raises(FormatError, match=f"export.csv.*{why}"):
        play_text(tmp_path, text, **keys)


@given(st.lists(st.tuples(st.integers(0, len(WIDE)), st.integers(0, 9), st.text('",;\t\n\r0.:e-x', max_size=4))))
def test_a_damaged_export_is_played_in_order_or_refused(edits):
    text = WIDE
    for at, cut, put in edits:
        text = text[:at] + put + text[at + cut :]
    with tempfile.TemporaryDirectory() as folder, suppress(FormatError):
        (path := Path(folder, "export.csv")).write_text(text)
        times_ns = [each.timestamp_ns for each in play(path, CsvDevice.guesses(str(path))[0])]
        assert times_ns == sorted(set(times_ns))


@pytest.fixture
def rig(tmp_path):
    rows = "".join(f"{1767225600 + number / 30:.3f},{345e3 / 3**0.5},30\n" for number in range(21))
    (tmp_path / "export.csv").write_text("Time,Vm,Va\n" + rows)
    (tmp_path / "lab.toml").write_text(RIG)
    return tmp_path / "lab.toml"


@pytest.mark.parametrize("virtual", [True, False])
def test_an_export_feeds_the_estimator_on_either_clock(virtual, rig):
    summary = hil.run(rig, virtual=virtual, overrides=PATIENT, out=rig.parent / "run").summary
    assert summary["last_estimate"]["V:lab"] == pytest.approx([1, 30])
    assert summary["instants"]["no_estimate"] == 0


def test_an_address_without_capture_is_refused(rig):
    with pytest.raises(hil.InputError, match=r'write "capture:gone\.csv"'):
        hil.run(rig, overrides={"device.pmu.address": "gone.csv"}, out=rig.parent / "run")
