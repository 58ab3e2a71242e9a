import json
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

import hil
from hil.bench.check import check_rig
from hil.bench.own import estimator as own
from hil.bench.own.answer import AnswerReader
from hil.bench.preparation import start_estimator
from hil.cli.main import app
from hil.loop.deadline import Cause, EstimatorError
from hil.rig.load import load_rig
from tests.bench.runs import alarms, misses, rows, until

LAB = """
import os, re
from pathlib import Path
import numpy as np
import hil

class Wrapped:
    def __init__(self, grid, quantities, sigmas):
        self.estimate = hil.make_estimator("linear", grid, quantities, sigmas).estimate

class Moody:
    '''Echoes the measured voltages, but at the calls named, counted over all its lives.'''
    def __init__(self, grid, quantities, sigmas, moods):
        self.quantities, self.moods, self.calls = quantities, moods, Path(__file__).with_name("calls")

    def estimate(self, values):
        with self.calls.open("a") as file:
            call = file.tell()
            file.write(".")
        voltages = {name: value for name, value in zip(self.quantities, values) if name.startswith("V")}
        match self.moods.get(str(call)):
            case "raise": 1 / 0
            case "nonsense": return "fine"
            case "crash": os.kill(os.getpid(), 9)
            case "hang": re.match("(a*)*b", "a" * 99)  # in C, with the interpreter's lock held
            case "reject": return voltages, ["I:5:2"]
        return voltages
"""
SHORT = {"fault": [], "warm_up": "0.1 s"}


def moody(moods):
    return {**SHORT, "estimator": {"method": "lab:Moody", "options": {"moods": moods}}}


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    (tmp_path / "lab.py").write_text(LAB)
    monkeypatch.chdir(tmp_path)


def test_each_failure_of_a_class_is_a_miss_with_its_cause_and_the_run_goes_on(monkeypatch):
    monkeypatch.setattr(own, "HANG_NS", 10**9)
    before = set(psutil.Process().children())
    moods = {"2": "raise", "4": "nonsense", "6": "crash", "8": "hang", "12": "reject"}
    result = hil.run("six-bus-lcc", duration="0.4 s", virtual=True, overrides=moody(moods))
    assert [(row["instant"], row["cause"], row["detail"]) for row in misses(result.folder)] == [
        ("2", "estimator-raised", "ZeroDivisionError: division by zero (lab.py, line 22)"),
        ("4", "estimator-nonsense", "it returned 'fine'; it must return the voltages, as an array or by name"),
        ("6", "estimator-crashed", "its process was killed by signal 9"),
        ("8", "estimator-hung", "it gave no answer in 1 s"),
    ]
    assert result.summary["instants"]["on_time"] == 16
    assert result.summary["voltage_error_pu"]["rms"] < 0.005
    assert alarms(result) == [("unobservable", None, None), ("bad-data", "pmu5", "I LINE2")]  # no PMU is at c2 or c3
    assert set(psutil.Process().children()) <= before


def test_in_real_time_a_stuck_class_is_left_behind_and_restarted_in_the_background(monkeypatch):
    monkeypatch.setattr(own, "HANG_NS", 10**9)
    rig, details = load_rig("six-bus-lcc", moody({"0": "hang"})), set()

    def answers():
        try:
            return estimator.estimate(np.ones(count, complex), sigma=np.ones(count))
        except EstimatorError as error:
            assert error.cause is Cause.ESTIMATOR_HUNG  # noqa: PT017
            details.add(str(error))

    with ExitStack() as cleanup:
        estimator, count = start_estimator(rig, False, cleanup), sum(len(feed.measurements) for feed in rig.feeds)
        assert until(answers)["V:1"] == 1
    assert {"it has not answered for 120 ms", "it gave no answer in 1 s, and it is being restarted"} <= details
    assert "hand-over" in estimator.notes[-1]


def test_a_class_that_is_stuck_in_c_code_dies_with_the_bench(tmp_path):
    script = f"import hil; hil.run('six-bus-lcc', virtual=True, overrides={moody({'0': 'hang'})})"
    with subprocess.Popen([sys.executable, "-c", script]) as bench:
        try:
            until((tmp_path / "calls").exists)
            children = psutil.Process(bench.pid).children()
            time.sleep(0.05)
        finally:
            bench.kill()

    def is_gone(child):
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    assert len(children) == 2
    until(lambda: all(map(is_gone, children)), 20)


def test_a_replay_runs_a_recorded_class_only_if_it_is_named_again(tmp_path):
    run = hil.run("six-bus-lcc", duration="0.2 s", virtual=True, overrides=moody({})).folder
    replay = ["replay", str(run), "--json"]
    assert "name it with --method" in str(CliRunner().invoke(app, replay).exception)
    assert (tmp_path / "calls").stat().st_size == 10
    assert json.loads(CliRunner().invoke(app, [*replay, "--method", "lab:Moody"]).stdout)["replay"]["matched"]
    assert CliRunner().invoke(app, [*replay, "--method", "constrained"]).exit_code == 0


def test_the_check_says_that_it_cannot_judge_a_class_and_does_not_load_it():
    report = check_rig(load_rig("six-bus-lcc", {"estimator.method": "nowhere:Class"}))
    assert report["observability"]["solved"]
    assert 'holds for the "constrained" method' in report["warnings"][-1]


def test_a_class_that_cannot_be_built_is_bad_input(tmp_path):
    with pytest.raises(hil.InputError, match=r"cannot build Moody.*missing 1 required .* 'moods'"):
        hil.run("six-bus-lcc", virtual=True, overrides={"estimator.method": "lab:Moody"}, out="run")
    assert not (tmp_path / "run").exists()


@pytest.fixture(scope="module")
def grid():
    return hil.load_grid("six-bus-lcc")


@pytest.mark.parametrize(
    ("result", "refusal"),
    [
        (None, "None; it must return the voltages"),
        (np.ones(3), r"shape \(3,\); it must hold 8 voltages, or 10"),
        (np.full(8, np.nan), "no voltage that is a number"),
        (np.full(8, np.inf), "voltages are in per unit"),
        ({"V:1": 132e3}, "voltages are in per unit"),
        ({"v:1": 1}, 'did you mean "V:1"'),
        ({"V:1": [1.0, 30.0]}, "a phasor is one complex number"),
        ((np.ones(8), "V:1"), "give a list"),
        ((np.ones(8), ["V:2"]), "no measured quantity"),
    ],
)
def test_nonsense_is_named(grid, result, refusal):
    with pytest.raises(hil.InputError, match=refusal):
        AnswerReader(grid, ["V:1"]).read(result, np.ones(1, complex))


def test_of_a_quantity_measured_twice_the_worse_value_is_the_rejected_one(grid):
    answer = AnswerReader(grid, ["V:1", "V:1"]).read((np.ones(8), ["V:1"]), np.array([1, 1.2], complex))
    assert (answer.rejected_rows, answer.unobservable) == ((1,), ())


def test_a_built_in_estimate_does_as_a_result():
    error = {"kind": "gross-error", "device": "pmu2", "channel": "V BUS2", "size": "5 %"}
    overrides = {**SHORT, "fault": [error], "estimator.method": "lab:Wrapped"}
    result = hil.run("six-bus-lcc", duration="0.2 s", virtual=True, overrides=overrides)
    assert result.passed
    assert alarms(result) == [("bad-data", "pmu2", "V BUS2")]
    assert rows(result.folder, "SELECT count(*) FROM instants WHERE objective > 0") == [(10,)]
