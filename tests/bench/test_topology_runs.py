"""Breakers and control modes through whole virtual runs."""

import pytest

import hil
from tests.bench.runs import alarms, rows

OPENING = {"kind": "breaker-open", "from": "5", "to": "6", "circuit": "1", "start": "0.2 s", "end": "0.26 s"}
DIP = {"kind": "voltage-dip", "bus": "1", "depth": "20 %", "start": "0.2 s", "end": "0.3 s"}


def li(tmp_path, event, estimator, **placement):
    overrides = {"plant.event": [event] if event else [], "fault": [], "estimator": estimator}
    overrides |= {f"placement.{key}": value for key, value in placement.items()}
    return hil.run("li-2015", virtual=True, duration="0.4 s", overrides=overrides, out=tmp_path / "run")


def spans(result):
    return [time for alarm in result.summary["alarms"] for time in (alarm["start_s"], alarm["end_s"])]


@pytest.mark.parametrize("method", ["constrained", "unified", "linear", "polar"])
@pytest.mark.parametrize("status", [True, False])
def test_through_lis_breaker_opening_the_error_is_noise_and_nothing_is_rejected(method, status, tmp_path):
    result = li(tmp_path, OPENING, {"method": method}, status=status)
    assert alarms(result) == ([] if status else [("topology", None, "closed:5:6:1")])
    assert spans(result) == pytest.approx([] if status else [0.2, 0.26])
    quiet = li(tmp_path / "quiet", None, {"method": method}, status=status)
    assert result.summary["voltage_error_pu"]["max"] < 1.5 * quiet.summary["voltage_error_pu"]["max"]
    assert rows(tmp_path / "run", "SELECT DISTINCT rejected FROM instants") == [("[]",)]


def test_the_bundled_rig_names_the_branch_with_no_channel_and_the_wrong_mode(tmp_path):
    result = hil.run("topology", virtual=True, out=tmp_path / "run")
    assert result.passed
    assert alarms(result) == [("topology", None, "closed:5:6:2"), ("control-mode", None, "iccm:rectifier")]
    assert spans(result) == pytest.approx([3, 3.5, 5, 5.2])


def test_a_status_channel_that_sticks_is_named(tmp_path):
    channels = {"V": "V:5", "I1": "I:5:6:1", "I2": "I:5:6:2", "CB": "closed:5:6:1"}
    stuck = {"kind": "frozen", "device": "pmu5", "channel": "CB", "start": "0.1 s", "end": "0.4 s"}
    overrides = {"device.pmu5.channels": channels, "plant.event": [OPENING], "fault": [stuck]}
    result = hil.run("topology", virtual=True, duration="0.4 s", overrides=overrides, out=tmp_path / "run")
    assert alarms(result) == [("topology", "pmu5", "CB")]


def test_a_mode_that_follows_its_channel_raises_no_alarm(tmp_path):
    assert alarms(li(tmp_path, DIP, {"method": "polar", "options": {"control_mode": "status"}})) == []


def test_an_order_that_nothing_checks_is_noted_once(tmp_path):
    estimator = {"method": "polar", "options": {"control_mode": "rccm"}}
    result = li(tmp_path, OPENING, estimator, pmus=[1, 2], front_ends=False, status=False)
    notes = [note for note in result.summary["notes"] if "no measurement checks it" in note]
    assert 0 < len(notes) == len(set(notes))
