import json
import shutil
import sqlite3
import threading
import time
from contextlib import closing
from itertools import count

import numpy as np
import pytest
from typer.testing import CliRunner

import hil
from hil.api import load, run_blocking
from hil.cli.main import app
from hil.loop.budget import Budget
from tests.bench.runs import rows

SKEW = {"kind": "time-skew", "device": "pmu5", "offset": "400 us", "start": "0.2 s", "end": "0.4 s"}
DECIDED = "SELECT outcome, cause, rejected, removals, squared_error_pu, states.* FROM instants NATURAL JOIN states"


def invoke(*words):
    return CliRunner().invoke(app, ["replay", *map(str, words)], catch_exceptions=False)


def replay(run, out, *words):
    return json.loads(invoke(run, "--out", out, "--json", *words).stdout)


def assert_repeats(run, out):
    summary = replay(run, out)
    assert summary["replay"]["differences"] == []
    assert (summary["replay"]["matched"], summary["replay"]["rounding_pu"]) == (True, 0)
    for query in (DECIDED, "SELECT * FROM alarms"):
        assert rows(out, query) == rows(run, query)
    return summary


def edited(run, copy, *statements):
    shutil.copytree(run, copy)
    with closing(sqlite3.connect(copy / "run.sqlite")) as database:
        database.executescript(";".join(statements))
    return copy


def short(out, *faults, **overrides):
    overrides = {"fault": list(faults), "warm_up": "0.1 s", **overrides}
    return hil.run("six-bus-lcc", duration="0.6 s", virtual=True, overrides=overrides, out=out).folder


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return short(tmp_path_factory.mktemp("recorded"), SKEW)


def test_a_real_time_run_with_a_stall_delivery_faults_and_a_reconnection_repeats_bit_for_bit(tmp_path):
    faults = [
        SKEW,
        {"kind": "delay-jitter", "device": "pmu2", "delay": "40 ms"},
        {"kind": "loss", "device": "dc3", "probability": "30 %"},
        {"kind": "reordering", "device": "pmu4", "probability": "20 %"},
        {"kind": "disconnect", "device": "pmu6", "start": "0.1 s", "end": "0.3 s"},
    ]
    looks = count()

    def stall(progress):
        if progress.running and next(looks) == 3:
            time.sleep(0.4)

    rig = load("six-bus-lcc", "1.6 s", None, {"fault": faults, "warm_up": "0.3 s"})
    result = run_blocking(rig, False, tmp_path / "run", threading.Event(), stall)
    assert result.summary["miss_causes"]["bench-stalled"] >= 10
    assert result.summary["devices"]["pmu6"]["reconnects"] == 1
    assert result.summary["alarms"]

    summary = assert_repeats(result.folder, tmp_path / "again")
    assert set(summary["latency_ms"].values()) == {None}
    afresh = replay(result.folder, tmp_path / "linear", "--method", "linear")
    assert "bench-stalled" not in afresh["miss_causes"]
    assert any("bench stalled at" in note for note in afresh["notes"])


def test_removals_that_there_was_no_time_for_are_not_made(tmp_path, monkeypatch):
    def refuse(budget, fits):
        budget.exhausted = True
        return False

    with monkeypatch.context() as patch:
        patch.setattr(Budget, "may_remove", refuse)
        run = short(tmp_path / "run", {"kind": "gross-error", "device": "dc2", "channel": "divider", "size": "5 %"})
    assert "no time to remove" in assert_repeats(run, tmp_path / "again")["alarms"][0]["detail"]


def test_two_real_pmus_replay_after_their_capture_and_rig_are_deleted(shared, tmp_path):
    (lab := tmp_path / "lab").mkdir()
    for name in ("two-pmus.toml", "C37.118_2PMUsInSync_TCP.pcap"):
        shutil.copy(shared / "captures" / name, lab)
    run = hil.run(lab / "two-pmus.toml", virtual=True, duration="3 s", out=tmp_path / "run").folder
    shutil.rmtree(lab)
    assert assert_repeats(run, tmp_path / "again")["instants"]["on_time"] == 150
    outage = 'fault=[{kind="outage", device="ge", start="1 s", end="2 s"}]'
    assert replay(run, tmp_path / "outage", "--set", outage)["faults"][0]["detected"]


def test_other_faults_give_what_a_run_with_them_gives(recorded, tmp_path):
    summary = replay(recorded, tmp_path / "again", "--set", "fault.1.device=pmu4", "--set", "fault.1.offset=1 ms")
    direct = short(tmp_path / "direct", SKEW | {"device": "pmu4", "offset": "1 ms"})
    assert (summary["replay"]["alignment"], summary["replay"]["matched"]) == ("afresh", None)
    assert [alarm["device"] for alarm in summary["alarms"]] == ["pmu4"]
    assert rows(tmp_path / "again", DECIDED) == rows(direct, DECIDED)


def test_methods_are_compared_in_one_table(recorded, tmp_path):
    lines = invoke(recorded, "--method", "constrained", "--method", "linear", "--out", tmp_path).stdout.splitlines()
    for line, method in zip(lines[2:4], ("constrained", "linear"), strict=True):
        error = json.loads((tmp_path / method / "summary.json").read_text())["voltage_error_pu"]["rms"]
        assert line.split()[:2] == [method, f"{error:.2e}"]
        assert "1/1" in line


def test_a_replay_that_differs_fails_and_says_where(recorded, tmp_path):
    run = edited(recorded, tmp_path / "run", "UPDATE states SET state = zeroblob(length(state)) WHERE number = 7")
    result = invoke(run, "--out", tmp_path / "again")
    assert result.exit_code == 1
    assert "1 of the instants differ, the first being instant 7, in its estimate" in result.stdout


@pytest.mark.parametrize(("shift_pu", "matched"), [(1e-9, True), (1e-5, False)])
def test_only_rounding_is_forgiven(recorded, tmp_path, shift_pu, matched):
    ((blob,),) = rows(recorded, "SELECT state FROM states WHERE number = 7")
    shifted = (np.frombuffer(blob, "<c16") + shift_pu).tobytes().hex()
    run = edited(recorded, tmp_path / "run", f"UPDATE states SET state = x'{shifted}' WHERE number = 7")
    summary = replay(run, tmp_path / "again")
    assert summary["replay"]["matched"] is matched
    assert any("to within 1e-09 pu" in note for note in summary["notes"]) is matched


def test_a_killed_run_replays_as_far_as_it_goes(recorded, tmp_path):
    run = edited(
        recorded,
        tmp_path / "run",
        "DELETE FROM traffic WHERE time_ns > (SELECT finished_ns FROM instants WHERE number = 24)",
        "DELETE FROM instants WHERE number > 24",
        "DELETE FROM states WHERE number > 24",
        "UPDATE kept SET last = 24",
        """UPDATE run SET value = '"interrupted"' WHERE key = 'ending'""",
    )
    (run / "summary.json").unlink()
    summary = assert_repeats(run, tmp_path / "again")
    assert (summary["instants"]["total"], summary["interrupted"]) == (25, True)


def test_a_record_with_dropped_reads_is_said_to_be_so(recorded, tmp_path):
    run = edited(recorded, tmp_path / "run", "INSERT INTO run VALUES ('dropped_chunks', '12')")
    summary = replay(run, tmp_path / "again")
    assert summary["replay"]["matched"] is None
    assert any("12 reads are missing" in note for note in summary["notes"])


def test_the_truth_of_a_trajectory_outlasts_its_file(recorded, tmp_path):
    state = json.loads((recorded / "summary.json").read_text())["last_estimate"]
    cells = {
        name: ",".join(map(str, value)) if isinstance(value, list) else f"{value}," for name, value in state.items()
    }
    lines = [f"{time_s},{name},{cell}\n" for time_s in (0, 1) for name, cell in cells.items()]
    (truth := tmp_path / "truth.csv").write_text("".join(["time,quantity,value,angle\n", *lines]))
    run = short(tmp_path / "run", plant={"trajectory": str(truth)})
    truth.unlink()
    error = json.loads((run / "summary.json").read_text())["voltage_error_pu"]
    assert assert_repeats(run, tmp_path / "again")["voltage_error_pu"] == error
    assert assert_repeats(tmp_path / "again", tmp_path / "third")["voltage_error_pu"] == error


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        ("plant.event.1.p=1 MW", "plant: a replay cannot change"),
        ("device.dc2.emulator.bits=8", "device.dc2.emulator: a replay cannot change"),
        ("rate=25", "rate: a replay cannot change"),
        ('fault=[{kind="reboot", device="pmu1", start="0.1 s", end="0.2 s"}]', "reboot on pmu1 is made inside"),
        ("estimator.method=lineer", 'did you mean "linear"'),
    ],
)
def test_what_cannot_change_is_refused_and_leaves_no_folder(recorded, tmp_path, change, refusal):
    with pytest.raises(hil.InputError, match=refusal):
        invoke(recorded, "--set", change, "--out", tmp_path / "again")
    assert not (tmp_path / "again").exists()


def test_a_rig_with_a_driver_in_other_letter_case_is_recorded_and_replayed(tmp_path):
    overrides = {"device.dc2.driver": "Serial", "device.pmu1.driver": " C37118", "warm_up": "0.1 s"}
    run = hil.run("six-bus-lcc", duration="0.2 s", virtual=True, overrides=overrides, out=tmp_path / "run")
    again = replay(run.folder, tmp_path / "again")
    assert again["replay"]["matched"]
    assert again["devices"]["dc2"]["frames"] == run.summary["devices"]["dc2"]["frames"] == 10


def test_the_recorded_method_in_other_letter_case_keeps_its_options_and_counts_once(tmp_path):
    overrides = {"estimator": {"method": "linear", "options": {"assumed_sigma": "2 deg"}}, "warm_up": "0.1 s"}
    run = hil.run("six-bus-lcc", duration="0.2 s", virtual=True, overrides=overrides, out=tmp_path / "run")
    assert replay(run.folder, tmp_path / "once", "--method", "Linear")["replay"]["matched"]
    assert replay(run.folder, tmp_path / "twice", "--method", "Linear", "--method", "linear")["replay"]["matched"]
