import pytest

import hil
from hil.bench.check import check_rig
from hil.loop.clock import RealClock
from hil.rig.load import load_rig
from tests.bench.runs import PATIENT, emulating, misses

WINDOW = {"start": "0.2 s", "end": "0.6 s"}  # ten frames


def run(folder, *faults):
    overrides = {"fault": list(faults), "check": {}}
    return hil.run("faults-value", virtual=True, duration="1 s", overrides=overrides, out=folder).summary


@pytest.mark.parametrize("rig", ["faults-time", "faults-value", "faults-delivery"])
def test_each_fault_of_a_bundled_rig_is_detected(rig, tmp_path):
    result = hil.run(rig, virtual=True, out=tmp_path)
    assert result.passed
    assert [fault["kind"] for fault in result.summary["faults"] if not fault["detected"]] == []


def test_a_devices_counters_show_each_fault_of_delivery(tmp_path):
    faults = {
        "pmu1": {"kind": "outage"},
        "pmu2": {"kind": "delay", "delay": "35 ms"},
        "pmu3": {"kind": "duplicates"},
        "pmu4": {"kind": "reordering"},
    }
    devices = run(tmp_path, *({"device": name, **fault, **WINDOW} for name, fault in faults.items()))["devices"]
    counters = ("frames", "absent", "late_frames", "duplicate_frames", "reordered_frames")
    assert {name: [devices[name][counter] for counter in counters] for name in (*faults, "pmu5")} == {
        "pmu1": [15, 10, 0, 0, 0],
        "pmu2": [25, 10, 10, 0, 0],
        "pmu3": [35, 0, 0, 10, 0],
        "pmu4": [25, 5, 5, 0, 5],
        "pmu5": [25, 0, 0, 0, 0],
    }


@pytest.mark.parametrize(("delay", "missed"), [("30 ms", 0), ("50 ms", 1)])
def test_a_slow_estimate_is_logged_if_it_passes_the_deadline(delay, missed, tmp_path):
    run(tmp_path, {"kind": "slow-estimator", "delay": delay, "start": "0.2 s", "end": "0.24 s"})
    assert [(miss["outcome"], miss["cause"]) for miss in misses(tmp_path)] == [("late", "slow-estimator")] * missed


def test_work_on_the_real_clock_is_processor_time():
    clock = RealClock.reading()
    before_ns = clock.working_ns()
    clock.work(5_000_000)
    assert clock.working_ns() - before_ns >= 5_000_000


def test_the_forecast_judges_only_what_one_frame_can_show():
    faults = [
        {"kind": "reversed-polarity", "device": "pdc1", "station": "pmu2", "channel": "V"},
        {"kind": "time-skew", "device": "pdc1", "station": "pmu2", "offset": "400 us"},
        {"kind": "gain-error", "device": "pdc1", "size": "1 ppm"},
        {"kind": "time-drift", "device": "pdc1", "station": "pmu2", "rate": "1 %"},
        {"kind": "frozen", "device": "pdc1"},
        {"kind": "delay", "device": "pdc1", "delay": "1 s"},
        {"kind": "slow-estimator", "delay": "1 s"},
    ]
    report = check_rig(load_rig("faults-time", {"placement.per_concentrator": 20, "fault": faults}))
    assert [fault["outcome"] for fault in report["faults"]] == ["detected"] * 2 + ["undetected"] + ["unknown"] * 4


LAB = """
format = 1
rate = 20
reference.value."Vdc:d" = "5 V"
[device.meter]
driver = "scpi"
address = "emulated"
preset = "keysight-34465a"
channels.v = "Vdc:d"
[device.sensor]
driver = "mqtt"
address = "emulated"
topic = "lab"
channels.v = "Vdc:d"
[device.rtu]
driver = "modbus"
address = "emulated"
channels.v = { measures = "Vdc:d", register = 0, table = "input", type = "float32" }
[[fault]]
kind = "gain-error"
device = "*"
size = "10 %"
[[fault]]
kind = "outage"
device = ["sensor", "rtu"]
end = "0.4 s"
repeat = "1 s"
"""


def test_emulated_meters_sensors_and_rtus_carry_faults_to_other_software(tmp_path):
    (tmp_path / "lab.toml").write_text(LAB)
    with emulating(tmp_path / "lab.toml") as process:
        served = {f"device.{name}.address": each["address"] for name, each in process.served["devices"].items()}
        overrides = {**PATIENT, **served, "fault": []}
        result = hil.run(tmp_path / "lab.toml", duration="2 s", overrides=overrides, out=tmp_path / "run")
    for name, health in result.summary["devices"].items():
        assert health["findings"]["dc_error"]["mean"] == pytest.approx(0.1, abs=0.01), name
        assert name == "meter" or health["findings"]["completeness"] < 0.8, name
