import cmath
import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import load_grid
from hil.cli.estimate import estimate
from hil.cli.estimate_file import MeasurementFile
from hil.errors import InputError, NoSolutionError
from tests.bench.runs import command
from tests.estimation.cases import BENCH, six_bus, solved

HEADINGS = "quantity,value,angle,sigma"
SMALL = f"{HEADINGS}\nV:1,1.02,-1.5,0.001\nVdc:d2,1.008,,0.002\nalpha:rectifier,18,,0.5\n"


def lines(case, values, before=""):
    for quantity, value, sigma in zip(case.measured.quantities, values, case.sigma, strict=True):
        if not cmath.isnan(value):
            polar = f"{abs(value)},{math.degrees(cmath.phase(value))}" if quantity.is_phasor else f"{value.real},"
            yield f"{before}{quantity},{polar},{sigma}"


@pytest.fixture
def saved(tmp_path):
    def save(*rows, encoding="utf-8"):
        (tmp_path / "m.csv").write_bytes("\n".join(rows).encode(encoding))
        return tmp_path / "m.csv"

    return save


def read(path):
    snapshots = MeasurementFile(six_bus().grid, path)
    return [(each.time, [(str(c.quantity), *m[1:]) for c, m in each.measurements.items()]) for each in snapshots]


def test_a_snapshot_shows_states_converters_flows_and_what_was_rejected(saved, capsys):
    case = six_bus()
    values = case.exact * np.where(np.array(BENCH) == "I:2:1", 1.05, 1)
    estimate("six-bus-lcc", saved(f"device,{HEADINGS}", *lines(case, values, "pmu,")))
    shown = capsys.readouterr().out
    rows = {line.split()[0]: line.split()[1:] for line in shown.splitlines() if line}
    assert "method constrained, the first that can" in shown
    assert rows["1"] == ["1.02000", "0.000", "1.7e-04"]
    assert rows["inverter"][0] == "350.00"
    assert rows["2:5"][0] == "100.00"
    assert rows["I:2:1"] == ["pmu", "5", "150.0"]
    assert rows["unprotected:"] == rows["unobservable:"] == ["none"]


def test_a_series_gives_a_line_for_each_time_whatever_its_set(saved, tmp_path):
    rng, rows, truths = np.random.default_rng(0), [f"time,{HEADINGS}"], []
    for k, lost in enumerate((["V:1"], [], ["V:4", "Vdc:d2"], BENCH[2:], [])):
        case = six_bus().turned(rng)
        rows += lines(case, np.where(np.isin(BENCH, lost), np.nan, case.exact), f"{k / 50},")
        truths.append(case.truth.voltages[3])
    done = command("estimate", "six-bus-lcc", saved(*rows), "--json", "--out", tmp_path / "out.csv")
    records = [json.loads(line, parse_constant=pytest.fail) for line in done.stdout.splitlines()]
    assert list(records[0])[:5] == ["time", "converged", "iterations", "values", "rejected"]
    assert [(each["time"], each["converged"]) for each in records] == [(k / 50, k != 3) for k in range(5)]
    assert records[3]["values"]["V:4"] is None
    assert done.returncode == 1
    assert done.stderr.startswith("error: 1 of 5 times have no full estimate; at time 0.06, the measurements do not")
    written = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8").splitlines()))
    for record, row, truth in zip(records, (row for row in written if row["quantity"] == "V:4"), truths, strict=True):
        if record["converged"]:
            assert record["values"]["V:4"] == pytest.approx([abs(truth), math.degrees(cmath.phase(truth))])
            assert [float(row[key]) for key in ("value", "angle")] == record["values"]["V:4"]
            assert float(row["sigma"]) == record["sigmas"]["V:4"]


def test_an_unobservable_state_is_named_after_the_rest_are_shown(saved, capsys):
    with pytest.raises(NoSolutionError, match=r'do not determine .*"V:4"'):
        estimate("six-bus-lcc", saved(SMALL))
    assert "1.02000" in capsys.readouterr().out


def test_a_large_grid_fits_on_a_page(saved, capsys):
    grid = load_grid("case300")
    case = solved(grid, [f"V:{bus.name}" for bus in grid.buses])
    estimate("case300", saved(HEADINGS, *lines(case, case.exact)))
    shown = capsys.readouterr().out
    assert "10 of 300" in shown
    assert len(shown.splitlines()) < 40


def test_a_threshold_replaces_the_false_alarm_rate(saved, capsys):
    case = six_bus()
    path = saved(HEADINGS, *lines(case, case.exact + 3.7 * case.sigma * (np.array(BENCH) == "Vdc:d2")))
    for threshold, rejected in ((None, []), (3, ["Vdc:d2"])):
        estimate("six-bus-lcc", path, threshold=threshold, as_json=True)
        assert json.loads(capsys.readouterr().out)["rejected"] == rejected


def test_options_reach_the_method_and_the_input_is_never_overwritten(saved):
    path = saved(SMALL)
    with pytest.raises(InputError, match="for the unified method: coupling: it must be"):
        estimate("six-bus-lcc", path, "unified", ["coupling=loose"])
    with pytest.raises(InputError, match='unknown key "sigma"'):
        estimate("six-bus-lcc", path, changes=["sigma=1"])
    with pytest.raises(InputError, match="would overwrite the input"):
        estimate("six-bus-lcc", path, out=path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SMALL, "utf-8-sig"),
        (SMALL.replace("\n", ",Remarks\n"), "utf-8"),
        (SMALL.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (SMALL.replace(",", ";").replace(".", ","), "utf-8"),
        (SMALL.replace(",", " , ").replace("\n", "\n\n,,,\n# a remark\n"), "utf-8"),
        ("Lab 3\n" + SMALL.replace(HEADINGS, "Quantity,VALUE (pu),Angle [°],Sigma"), "cp1252"),
        ("sep=|\n" + SMALL.replace(",", "|").replace("-", "−").replace("sigma", "sigma\n|pu|deg|-"), "utf-16-le"),
        (SMALL.replace("V:", "v:").replace("Vdc", "VDC").replace("alpha", "Alpha"), "utf-8"),
    ],
)
def test_files_are_read_as_people_save_them(saved, text, encoding):
    voltage, alpha = cmath.rect(1.02, math.radians(-1.5)), (math.radians(18), math.radians(0.5))
    expected = [("V:1", voltage, 0.001), ("Vdc:d2", 1.008, 0.002), ("alpha:rectifier", *alpha)]
    assert read(saved(text, encoding=encoding)) == [(None, expected)]


@pytest.mark.parametrize("times", [["2025-03-01T12:00:00.02Z", "2025-03-01 12:00:01"], [2**60, 2**60 + 1], [-1.5, 0]])
def test_times_are_kept_and_a_repeated_quantity_is_a_second_measurement(saved, times):
    snapshots = read(saved(f"time,{HEADINGS}", *(f"{time},Vdc:d2,1,,0.1" for time in times for _ in range(2))))
    assert snapshots == [(time, [("Vdc:d2", 1, 0.1)] * 2) for time in times]


def test_a_time_format_settles_the_order_of_day_and_month(saved):
    path = saved(f"time,{HEADINGS}", "31/03/2026 23:59,Vdc:d2,1,,0.1", "01/04/2026 00:00,Vdc:d2,1,,0.1")
    times = [each.time for each in MeasurementFile(six_bus().grid, path, "%d/%m/%Y %H:%M")]
    assert times == ["31/03/2026 23:59", "01/04/2026 00:00"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("V:1", "V:9", 'line 2: "V:9": the grid has no bus "9"'),
        ("0.002", "0", 'line 3: "Vdc:d2": sigma is 0'),
        ("0.002", "-1", 'line 3: "Vdc:d2": sigma is -1'),
        ("0.002", "", 'line 3: "Vdc:d2": sigma is empty'),
        ("-1.5", "", 'line 2: "V:1" needs an angle'),
        ("1.008,", "1.008,4", 'line 3: "Vdc:d2" is no phasor'),
        ("1.008", "l.008", 'line 3: "Vdc:d2": its value "l.008" is not a number'),
        ("1.008", "1.008 pu", "line 3: .* without units"),
        ("1.008", "1,008", "line 3: it has 5 cells under 4 headings"),
        (",1.0", ",220.", "line 2: .* in per unit"),
        ("sigma", "sigma,tme", 'line 1: unknown column "tme"; did you mean "time"'),
        ("quantity", "Quantiy", 'line 1: unknown column "Quantiy"; did you mean "quantity"'),
        ("angle", "angle (rad)", "line 1: unknown column"),
        (",sigma", "", 'line 1: there is no column "sigma"'),
        (SMALL, f"time,{HEADINGS}\n#DIV/0!,Vdc:d2,1,,1", "line 2: .* is not a time"),
        (HEADINGS, "", "found no row of headings"),
        (SMALL, HEADINGS, "it has no values"),
        (SMALL, f"time,{HEADINGS}\n2,Vdc:d2,1,,1\n1,Vdc:d2,1,,1", "line 3: the time goes back"),
        (SMALL, f"time,{HEADINGS}\n01/02/2025 12:00,Vdc:d2,1,,1", "line 2: .* set --time-format to"),
        (SMALL, f"time,{HEADINGS}\n########,Vdc:d2,1,,1", "line 2: .* is not a time"),
        (SMALL, "quantity;value;sigma\nVdc:d2;1,008;1e-3", 'line 2: the "," in "1,008" may mark decimals or thousands'),
        ("sigma\n", "sigma\n,pu,rad,\n", 'line 2: "" is not a quantity'),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(saved, old, new, message):
    with pytest.raises(InputError, match=rf"m\.csv: {message}"):
        read(saved(SMALL.replace(old, new)))


@given(st.lists(st.tuples(st.integers(0, 120), st.text(',;"\n\t:.-e19V#\0é', max_size=4)), max_size=4))
def test_a_mangled_file_is_read_or_refused(tmp_path_factory, edits):
    text, path = "time," + SMALL.replace("\n", "\n1,")[:-2], tmp_path_factory.getbasetemp() / "mangled.csv"
    for place, letters in edits:
        text = text[:place] + letters + text[place + 1 :]
    path.write_text(text, "utf-8")
    try:
        assert read(path)
    except InputError as error:
        assert str(error).startswith(str(path))  # noqa: PT017


def test_the_manuals_file_gives_a_full_and_consistent_estimate(saved, capsys):
    page = (Path(__file__).parents[2] / "docs/estimators/offline.md").read_text("utf-8")
    estimate("six-bus-lcc", saved(page.split("```csv\n")[1].split("```")[0]), as_json=True)
    record = json.loads(capsys.readouterr().out)
    assert (record["consistent"], record["rejected"]) == (True, [])
    assert [key for key in record if f"`{key}`" not in page] == []
