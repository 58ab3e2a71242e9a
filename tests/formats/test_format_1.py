"""What the frozen files mean, by value."""

import csv
import json
import re
import shutil
from fractions import Fraction

import dpkt
import numpy as np
import pytest

import hil
from hil.rig.load import load_rig
from tests.bench.runs import misses, rows, summary
from tests.formats.frozen import FORMAT_1, copy_of_run, hil_command

MS = 10**6
FLOW = {
    "V:north": [1.02, 5.0], "V:mid": [1.0167, 4.109], "V:city": [1.01, 3.001], "V:town": [1.01, -27.632],
    "V:valve": [0.9681, -1.451], "V:filter": [1.0088, 4.868], "V:inner": [1.0159, 7.550],
    "V:hub.valve": [0.9825, -27.167], "V:feed.inverter.valve": [1.0272, -18.043],
    "Vdc:dn": 1.0062, "Vdc:ds": 0.9998, "Vdc:east": 0.9942, "Vdc:hub": 0.9935, "Vdc:feed.rectifier": 1.0194,
    "alpha:sending": 23.89, "gamma:receiving": 18.0,
}  # fmt: skip
FAULTS = """
    time-skew slow-estimator time-drift time-jitter time-spikes time-jump leap-second angle-bias gross-error gain-error
    offset-error frozen reversed-polarity swapped-phases saturation noise loss outage delay delay-jitter duplicates
    duplicates reordering gps-loss corrupt-frames cut-frames disconnect reboot reconfigure
""".split()  # noqa: SIM905


def table(file):
    with file.open(newline="", encoding="utf-8") as text:
        return list(csv.DictReader(text))


def page_data(file):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', file.read_text("utf-8"))[1])


def key_paths(value, path=""):
    """A key that holds null is there all the same."""
    if isinstance(value, list):
        return {each for entry in value for each in key_paths(entry, f"{path}[]")}
    if isinstance(value, dict):
        return {each for key, entry in value.items() for each in {f"{path}.{key}", *key_paths(entry, f"{path}.{key}")}}
    return set()


@pytest.fixture
def moved(tmp_path, monkeypatch):
    """Far from its rig, its grid and its trajectory."""
    monkeypatch.chdir(tmp_path)
    return copy_of_run(tmp_path / "50% of a lab? #1")


def test_the_grid_has_the_same_power_flow():
    flow = json.loads(hil_command("powerflow", FORMAT_1 / "grid.toml", "--json").stdout)
    for name, value in FLOW.items():
        assert flow["values"][name] == pytest.approx(value, abs=5e-3 if name.startswith("alpha") else 6e-4), name
    assert (flow["base_mva"], flow["warnings"]) == (200, ["This grid is made up."])


def test_the_rig_runs_with_the_same_faults_at_the_same_times(tmp_path):
    run = hil.run(FORMAT_1 / "rig.toml", virtual=True, out=tmp_path).summary
    assert (run["start"], run["seed"], run["method"]) == ("2026-03-01T12:00:00.000000Z", 7, "constrained")
    assert (run["instants"]["total"], run["miss_causes"]) == (200, {"slow-estimator": 1})
    assert run["timing_ms"] == {"delay": 12, "wait": 15, "deadline": 35, "delay_drift": 0}
    assert [fault["kind"] for fault in run["faults"]] == FAULTS
    assert [fault["start_s"] for fault in run["faults"][:6]] == [0.2, 0.6, 0.8, 1.0, 1.2, 1.4]
    devices = run["devices"]
    frames = {"north": 200, "pdc": 200, "town": 195, "meter": 40, "rtu": 40, "own": 200}
    assert {name: devices[name]["frames"] for name in frames} == frames
    assert (devices["front"]["duplicate_frames"], devices["sensor"]["late_frames"]) == (5, 5)
    assert (devices["north"]["delay_ms"]["p50"], devices["tested"]["delay_ms"]["p50"]) == (3, 32)
    assert {(alarm["kind"], alarm["device"], alarm["start_s"]) for alarm in run["alarms"]} >= {
        ("clock-offset", "town", 0.2), ("wrong-time", "historian", 1.4), ("bad-data", "pdc", 2.0),
        ("bad-data", "front", 2.4), ("bad-data", "north", 2.8), ("link-down", "sensor", 5.4),
        ("configuration", "town", 5.8),
    }  # fmt: skip


def test_the_placed_rig_has_the_same_devices():
    rig = load_rig(FORMAT_1 / "placed-rig.toml")
    measured = {feed.name: [str(each.quantity) for each in feed.measurements] for feed in rig.feeds}
    assert set(measured) == {"pdc1", "pdc2", "dc-link1.rectifier", "dc-link1.inverter", "theirs"}
    assert [name for name in measured["pdc1"] if name.startswith("V:")] == ["V:2", "V:6"]
    assert (rig.nominal_hz, rig.method, rig.settings.check.latency.estimate.p99.value) == (60, "polar", 0.002)


def test_keys_that_a_rig_leaves_out_have_the_same_defaults(tmp_path):
    """A record keeps a rig as it was written, so its meaning rests on these too."""
    rig = load_rig(FORMAT_1 / "gridless-rig.toml")
    settings, (pmu, board, _) = rig.settings, rig.devices
    assert (settings.seed, settings.warm_up_ns, rig.wait_ns, rig.deadline_ns) == (0, 1000 * MS, 50 * MS, 100 * MS)
    assert (settings.estimator.false_alarm_rate, settings.plant.swing, settings.record.keep) == (1e-4, True, "all")
    assert (pmu.accuracy, pmu.ageing_per_s, pmu.rate_hz, board.baud) == (0.01, 0.002, Fraction(10), 115200)
    run = hil.run(FORMAT_1 / "gridless-rig.toml", virtual=True, duration="0.3 s", out=tmp_path)
    hil_command("export", run.folder)
    read = {(row["device"], row["channel"]): float(row["value"]) for row in table(tmp_path / "export/readings.csv")}
    expected = {("pmu", "V"): 63.5, ("board", "volts"): 5, ("scanner", "volts"): 5, ("scanner", "amps"): 2}
    assert {key: read[key] for key in expected} == pytest.approx(expected, rel=0.02)


def test_the_run_is_reported_alike_with_its_summary_or_from_its_record(moved):
    frozen = summary(moved)
    hil_command("report", moved, "--out", "kept.html")
    (moved / "summary.json").unlink()
    hil_command("report", moved)
    for data in (page_data(moved.parent / "kept.html"), page_data(moved / "report.html")):
        run = data["summary"]
        assert run["instants"] == {"total": 12, "on_time": 11, "late": 1, "skipped": 0, "no_estimate": 0}
        assert [(each["kind"], each["device"], each["start_s"], each["end_s"]) for each in run["alarms"]] == [
            ("unobservable", None, 0, 0.48),
            ("clock-offset", "town", 0.08, 0.2),
        ]
        assert [(each["kind"], each["detected"]) for each in run["faults"]] == [(kind, True) for kind in FAULTS[:2]]
        assert run["voltage_error_pu"] == pytest.approx(frozen["voltage_error_pu"])
        assert [(each["instant"], each["cause"]) for each in data["misses"]] == [(8, "slow-estimator")]
        assert data["clocks"]["lines"][0]["values"][3] == pytest.approx(400, abs=10)
        assert data["quantities"][0]["value"]["true"][0] == pytest.approx(1.01, abs=1e-4)


def test_the_run_is_replayed_to_the_same_estimates(moved):
    again = moved.parent / "again"
    hil_command("replay", moved, "--out", again)
    states = (rows(folder, "SELECT state FROM states ORDER BY number") for folder in (again, moved))
    np.testing.assert_allclose(*([np.frombuffer(blob, "<c16") for (blob,) in each] for each in states), atol=1e-6)
    frozen, replayed = summary(moved), summary(again)
    assert replayed["replay"]["differences"] == []
    assert replayed["last_estimate"]["V:town"] == pytest.approx(FLOW["V:town"], abs=0.05)
    assert replayed["voltage_error_pu"] == pytest.approx(frozen["voltage_error_pu"], abs=1e-6)

    assert key_paths(frozen) <= key_paths(replayed)
    ((old,), (new,)) = misses(moved), misses(again)
    assert list(new.items())[: len(old)] == list(old.items())


def test_the_bytes_of_every_driver_are_exported_to_the_same_values(moved):
    hil_command("export", moved, "--format", "csv", "--format", "pcapng")
    last = {(row["device"], row["channel"]): float(row["value"]) for row in table(moved / "export/readings.csv")}
    volts = 400e3 / 3**0.5
    for channel, value in {
        ("north", "VA"): 1.02 * volts, ("town", "V"): 1.01 * 132e3 / 3**0.5, ("tested", "V"): 1.02 * volts,
        ("front", "divider"): 5.031, ("logger", "volts"): 4.999, ("meter", "divider"): 5, ("sensor", "volts"): 149.1e3,
        ("rtu", "40001"): 1.01 * volts / 10, ("historian", "V"): 1.01 * volts, ("own", "volts"): 149.0e3,
    }.items():  # fmt: skip
        assert last[channel] == pytest.approx(value, rel=0.015), channel
    estimates = [row for row in table(moved / "export/estimates.csv") if row["quantity"] == "V:mid"]
    assert (len(estimates), estimates[-1]["time"]) == (12, "2026-03-01T12:00:00.440000Z")
    assert [float(estimates[-1][key]) for key in ("value", "angle")] == pytest.approx(FLOW["V:mid"], abs=0.02)
    measured = [row for row in table(moved / "export/measurements.csv") if row["quantity"] == "Vdc:dn"]
    assert [float(measured[0][key]) for key in ("value", "sigma")] == pytest.approx([1.0062, 0.001], rel=0.01)
    assert [row["instant"] for row in table(moved / "export/timings.csv") if row["outcome"] == "late"] == ["8"]
    with (moved / "export/frames.pcapng").open("rb") as file:
        assert [(len(list(dpkt.pcapng.Reader(file))),)] == rows(moved, "SELECT count(position) FROM traffic")


def test_the_sweep_is_reported_with_the_same_curve(tmp_path):
    hil_command("report", shutil.copytree(FORMAT_1 / "sweep", tmp_path / "sweep"))
    (curve,) = page_data(tmp_path / "sweep/report.html")["curves"]
    assert (curve["name"], curve["x"], curve["probability"]) == ("1. time-skew pmu5", [0.1, 400], [0, 100])
