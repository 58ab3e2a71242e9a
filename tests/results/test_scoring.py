import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.cli.verdict import print_summary
from hil.results.spans import Spans
from tests.bench.runs import rows

WINDOW = {"start": "0.2 s", "end": "0.4 s"}
SKEW = {"kind": "time-skew", "device": "pmu5", "offset": "400 us", **WINDOW}
GROSS = {"kind": "gross-error", "device": "dc2", "channel": "divider", "size": "15 sigma", **WINDOW}
QUICK = {"duration": "1 s", "warm_up": "0.2 s", "plant.event": [], "check": {}}


@pytest.fixture
def run(tmp_path):
    def run(*faults, rig="six-bus-lcc", **changes):
        overrides = {**QUICK, "fault": list(faults), **changes}
        return hil.run(rig, virtual=True, overrides=overrides, out=tempfile.mkdtemp(dir=tmp_path)).summary

    return run


def test_a_fault_that_is_found_has_its_time_its_blame_and_the_worst_error_of_its_window(run):
    summary = run(GROSS)
    (fault,) = summary["faults"]
    assert (fault["detected"], fault["after_ms"], fault["found_by"]) == (True, 0, ["bad-data"])
    assert (fault["blamed_right"], fault["blamed_instead"], fault["forecast"]) == (True, [], None)
    query = "SELECT max(worst_error_pu) FROM instants WHERE number BETWEEN 10 AND 19"
    assert [(fault["worst_error_pu"],)] == rows(Path(summary["folder"]), query)


def test_an_innocent_device_that_is_blamed_is_named(run, capsys):
    summary = run(SKEW | {"offset": "0.01 us", "start": "0 s"}, **{"device.pmu4.emulator.clock_offset": "250 us"})
    (fault,) = summary["faults"]
    assert (fault["detected"], fault["noticed"], fault["blamed_right"]) == (False, True, False)
    assert fault["blamed_instead"] == [{"device": "pmu4", "station": None, "channel": None}]
    print_summary(summary)
    assert '"pmu4" blamed instead' in capsys.readouterr().out


def test_an_alarm_that_was_already_on_finds_no_fault_and_a_pass_beside_it_gets_a_caution(run):
    summary = run(SKEW | {"offset": "0.01 us"}, **{"device.pmu5.emulator.clock_offset": "250 us"})
    assert [(each["device"], each["explained"]) for each in summary["alarms"]] == [("pmu5", False)]
    assert (summary["faults"][0]["detected"], summary["faults"][0]["blamed_right"]) == (False, False)
    assert any("are on at 100 % of the clean instants" in note for note in summary["notes"])


def test_faults_at_the_same_time_do_not_count_against_each_other(run):
    faults = run(SKEW | {"device": ["pmu5", "pmu4"]}, GROSS)["faults"]
    assert [(each["number"], each["device"], each["blamed_right"]) for each in faults] == [
        (1, "pmu5", True), (1, "pmu4", True), (2, "dc2", True),
    ]  # fmt: skip


def test_an_alarm_on_one_station_does_not_find_the_fault_of_another(run):
    gross = {"kind": "gross-error", "device": "pdc1", "channel": "pmu5/V", "size": "5 %", **WINDOW}
    skew = SKEW | {"device": "pdc1", "station": "pmu4", "offset": "0.01 us"}
    faults = run(gross, skew, device={}, placement={"pmus": "all", "per_concentrator": 6})["faults"]
    assert [fault["detected"] for fault in faults] == [True, False]


def test_a_missed_fault_gets_a_forecast_which_the_record_keeps(run):
    summary = run(SKEW, GROSS | {"size": "0.1 sigma"})
    assert [(fault["detectable"], fault["forecast"]) for fault in summary["faults"]] == [
        (True, None), (False, "undetected"),
    ]  # fmt: skip
    ((kept,),) = rows(Path(summary["folder"]), "SELECT value FROM run WHERE key = 'forecasts'")
    assert json.loads(kept) == {"1": "undetected"}


def test_each_window_of_a_repeat_is_scored_but_for_one_that_is_cut_short(run):
    repeating = GROSS | {"start": "0.1 s", "end": "0.16 s", "repeat": "0.44 s"}
    outage = {"kind": "outage", "device": "dc2", "start": "0.5 s"}
    assert run(repeating, outage)["faults"][0]["windows"] == {"total": 2, "caught": 1}


@pytest.mark.parametrize(("kind", "counter"), [("outage", "absent"), ("duplicates", "duplicate_frames")])
def test_one_frames_trouble_is_found_by_a_counter(run, kind, counter):
    summary = run({"kind": kind, "device": "pmu5", "start": "0.2 s", "end": "0.22 s"})
    assert summary["alarms"] == []
    assert summary["faults"][0]["found_by"] == [counter]


def test_counts_from_another_time_do_not_find_a_fault(run):
    harmless = {"kind": "delay", "device": "pmu5", "delay": "1 us", **WINDOW}
    faults = run(harmless, {"kind": "outage", "device": "pmu5", "start": "0.8 s"})["faults"]
    assert [fault["detected"] for fault in faults] == [False, True]


@pytest.mark.parametrize(("delay", "found_by"), [("30 ms", ["deadline-log"]), ("1 ms", [])])
def test_a_slow_estimator_is_found_by_the_deadline_log(run, delay, found_by):
    assert run({"kind": "slow-estimator", "delay": delay, **WINDOW})["faults"][0]["found_by"] == found_by


def test_an_alarm_with_no_fault_behind_it_is_false(run):
    summary = run(**{"device.pmu4.emulator.clock_offset": "250 us", "check.false_alarms": "1 %"})
    assert summary["false_alarms"] == {"count": 1, "instants": 50, "clean_instants": 50, "share": 1}
    assert ([alarm["explained"] for alarm in summary["alarms"]], summary["verdict"]) == ([False], "fail")


def test_an_open_breaker_explains_alarms_and_a_ramp_does_not(run):
    ramp = {"kind": "load-ramp", "bus": "5", "p": "1 MW", **WINDOW}
    assert run(**{"plant.event": [ramp]})["false_alarms"]["clean_instants"] == 50
    breaker = {"kind": "breaker-open", "from": "4", "to": "5", "start": "0.6 s"}
    summary = run(grid="case14", device={}, placement={"pmus": "all"}, estimator={}, **{"plant.event": [breaker]})
    assert summary["alarms"]
    assert summary["false_alarms"] == {"count": 0, "instants": 0, "clean_instants": 30, "share": 0}


LIMITS = {
    "detected": "100 %", "blamed_right": "100 %", "detection_time": "40 ms", "fault_error": "0.2 %",
    "undetectable": 0, "false_alarms": 0,
}  # fmt: skip


@pytest.mark.parametrize(
    ("faults", "failed"),
    [
        ([SKEW, GROSS], set()),
        ([SKEW, GROSS | {"size": "0.1 sigma"}], {"detected", "blamed_right", "detection_time", "undetectable"}),
        ([], LIMITS.keys() - {"false_alarms"}),
        ([SKEW | {"start": "0 s", "end": "1 s"}], {"false_alarms"}),
    ],
    ids=["all found", "one missed", "no fault", "no clean instant"],
)
def test_checks_hold_the_scorecard_and_fail_without_data(run, faults, failed):
    checks = run(*faults, check=LIMITS)["checks"]
    assert [check["name"] for check in checks] == list(LIMITS)
    assert {check["name"] for check in checks if not check["passed"]} == failed


@pytest.mark.parametrize("limit", [{"detected": "101 %"}, {"false_alarms": -1}, {"undetectable": "1 %"}])
def test_a_limit_that_makes_no_sense_is_refused(run, limit):
    with pytest.raises(hil.InputError, match=f"check.{next(iter(limit))}"):
        run(check=limit)


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 5))))
def test_spans_hold_the_times_that_any_of_their_parts_does(parts):
    spans = Spans((start, start + length) for start, length in parts)
    held = [any(start <= time < start + length for start, length in parts) for time in range(27)]
    assert [time in spans for time in range(27)] == spans.cover(np.arange(27.0)).tolist() == held
    assert [bool(spans.overlapping(time, time + 1)) for time in range(27)] == held
