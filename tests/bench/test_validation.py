"""Holding a device to a reference."""

import math

import pytest

import hil
from tests.bench.runs import alarms

DESK = """
format = 1
rate = 50
duration = "2 s"
emulator.ideal = true

[reference]
frequency = "49 Hz"
value."V:desk" = "100 V at 30 deg"
value."Vdc:desk" = "5 V"

[device.pmu]
driver = "c37118"
address = "emulated"
channels.V1 = "V:desk"
check = { class = "P", completeness = "100 %", rate = 50 }

[device.dc]
driver = "serial"
address = "emulated"
channels.divider = "Vdc:desk"
check.dc_error = "0.1 %"
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "desk.toml").write_text(DESK)
    runs = iter(range(100))

    def run(overrides=None, rig=tmp_path / "desk.toml", **options):
        return hil.run(rig, virtual=True, overrides=overrides, out=tmp_path / str(next(runs)), **options)

    return run


def failed(result):
    return [check["name"] for check in result.summary["checks"] if check["passed"] is False]


def findings(result, device):
    return result.summary["devices"][device]["findings"]


def test_a_good_device_passes_its_class_with_no_grid_and_no_estimator(run):
    result = run()
    assert result.passed
    assert [check["name"] for check in result.summary["checks"]] == [
        *("pmu.tve", "pmu.frequency_error", "pmu.rocof_error", "pmu.completeness", "pmu.rate"),
        *("pmu.reporting_latency", "dc.dc_error"),
    ]
    assert (result.summary["method"], result.summary["last_estimate"]) == (None, None)
    assert result.summary["instants"]["on_time"] == findings(result, "pmu")["tve"]["frames"] == 100
    assert findings(result, "pmu")["tve"]["max"] < 1e-6


@pytest.mark.parametrize(("offset_us", "fails"), [(31, []), (34, ["pmu.tve"])])
def test_a_clock_error_costs_the_textbook_tve(run, offset_us, fails):
    result = run({"fault": [{"kind": "time-skew", "device": "pmu", "offset": f"{offset_us} us", "start": "1 s"}]})
    tve = findings(result, "pmu")["tve"]
    assert tve["max"] == pytest.approx(2 * math.sin(math.pi * 49 * offset_us / 1e6), rel=1e-3)
    assert (tve["mean"], tve["channel"]) == (pytest.approx(tve["max"] / 2, rel=1e-3), "V1")
    assert tve["at_s"] >= 1
    assert failed(result) == fails


def test_a_gain_error_is_the_dc_error(run):
    emulator = {"gain_error": "0.2 %", "noise": "0 %"}
    result = run({"emulator.ideal": False, "device.dc.emulator": emulator, "device.pmu.accuracy": "0.1 %"})
    assert findings(result, "dc")["dc_error"]["max"] == pytest.approx(0.002, rel=1e-3)
    assert failed(result) == ["dc.dc_error"]


@pytest.mark.parametrize(("service_class", "fails"), [("M", []), ("P", ["pmu.reporting_latency"])])
def test_a_class_limits_the_reporting_latency_in_periods(run, service_class, fails):
    result = run({"device.pmu.emulator.waveform.class": "M", "device.pmu.check.class": service_class})
    assert failed(result) == fails


def test_a_device_at_half_its_rate_fails_on_rate_and_completeness(run):
    result = run({"device.pmu.rate": 25})
    assert (findings(result, "pmu")["rate_hz"], findings(result, "pmu")["completeness"]) == (25, 0.5)
    assert failed(result) == ["pmu.completeness", "pmu.rate"]


def test_a_trusted_device_comes_before_the_stated_value(run):
    second = {"driver": "c37118", "address": "emulated", "channels": {"V": "V:desk"}, "emulator": {"latency": "90 ms"}}
    fault = {"kind": "gross-error", "device": "trusted", "channel": "V", "size": "25 %"}
    result = run({"device.trusted": second, "reference.device": "trusted", "fault": [fault]})
    assert findings(result, "pmu")["tve"]["mean"] == pytest.approx(0.2, rel=1e-5)
    assert findings(result, "pmu")["tve"]["frames"] == 100


@pytest.mark.parametrize(("limit", "passed"), [("1 %", True), ("0.1 %", False)])
def test_held_to_the_real_sel_unit_the_ge_unit_passes_one_percent_and_fails_a_tenth(run, shared, limit, passed):
    overrides = {"reference.device": "sel", "device.ge.check.tve": limit}
    result = run(overrides, shared / "captures" / "two-pmus.toml")
    assert result.passed is passed
    tve = findings(result, "ge")["tve"]
    assert tve["frames"] >= 1400
    assert tve["max"] == pytest.approx(2 * math.pi * 50 * 13.3e-6, rel=0.1)  # its clock's worst offset, by tshark


def test_a_slow_monitored_device_is_timed_in_full_and_costs_the_estimator_nothing(run):
    monitored = {"estimate": False, "emulator.latency": "300 ms", "check.completeness": "100 %", "check.tve": "0.2 %"}
    result = run({f"device.pmu6.{key}": value for key, value in monitored.items()}, "six-bus-lcc", duration="2 s")
    assert (result.passed, alarms(result)) == (True, [])
    assert result.summary["timing_ms"]["delay"] < 10
    assert result.summary["devices"]["pmu6"]["delay_ms"]["p50"] == 300


def test_a_monitored_devices_errors_do_not_reach_the_estimate(run):
    result = run({"device.pmu5.estimate": False, "device.pmu5.check.tve": "1 %"}, "six-bus-lcc", duration="4 s")
    assert (failed(result), alarms(result)) == (["pmu5.tve"], [])


def test_a_monitored_device_that_keeps_another_time_is_named_and_incomplete(run):
    changes = {"estimate": False, "emulator.clock_offset": "30 min", "check.completeness": "1 %"}
    result = run({f"device.pmu5.{key}": value for key, value in changes.items()}, "six-bus-lcc", duration="1 s")
    assert (failed(result), alarms(result)) == (["pmu5.completeness"], [("wrong-time", "pmu5", None)])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"reference.frequency": "50.02 Hz"}, "reference: at 50.02 Hz the angles differ .* time = "),
        ({'reference.value."V:desk"': "100 V"}, 'value."V:desk": a phasor needs its angle'),
        ({'reference.value."V:desk"': "1 A at 0 deg"}, "wrong unit"),
        ({'reference.value."V:dsek"': "1 V at 0 deg"}, 'no channel measures V:dsek; did you mean "V:desk"'),
        ({"reference.device": "pmv"}, 'reference.device: there is no device "pmv"'),
        ({"device.pmu.channels.I1": "I:desk"}, 'device.pmu: with no grid, .* value."I:desk" = "10 A at 0 deg"'),
        ({"device.pmu.channels.I1": "I:?"}, "channels.I1: say what it measures"),
        ({"device.pmu.address": "tcp://127.0.0.1:1", "device.pmu.channels.I1": "I:x"}, "nothing says what I:x"),
        ({"device.dc.check.tve": "1 %"}, "device.dc.check: it has no phasor channel"),
        ({"check.voltage_error": "1 %"}, "no estimate to check, because the rig has no grid"),
        ({"estimator.method": "constrained"}, 'estimator: this needs a grid, and the key "grid" is missing'),
    ],
)
def test_a_reference_that_cannot_be_used_is_refused(run, overrides, message):
    with pytest.raises(hil.InputError, match=message):
        run(overrides)


def test_an_error_gets_no_verdict_once_the_trusted_device_has_stopped(run, tmp_path):
    for name, rows in (("trusted", 15), ("tested", 50)):
        lines = (f"{1_700_000_000 + row / 10:.1f},5" for row in range(rows))
        (tmp_path / f"{name}.csv").write_text("\n".join(["time,volts", *lines]))
    devices = {
        name: {"driver": "csv", "address": f"capture:{name}.csv", "channels": {"volts": "Vdc:desk"}}
        for name in ("trusted", "tested")
    }
    devices["tested"]["check"] = {"dc_error": "1 %"}
    result = run({"rate": 10, "device": devices, "reference": {"device": "trusted"}})
    assert result.summary["verdict"] == "inconclusive"
    assert result.summary["checks"][0]["note"] == "only 4 of 20 frames could be held to the reference"
