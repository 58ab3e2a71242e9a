"""Slow devices, Huber and the alarm rate, through whole virtual runs."""

import numpy as np
import pytest

import hil
from benchmarks import false_alarms
from hil.grid.state import State
from hil.loop.ageing import Ageing
from hil.plant import Plant
from hil.rig.load import load_rig
from tests.bench.runs import alarms, rows


@pytest.fixture
def run(tmp_path):
    def result(overrides, rig="slow-sensors"):
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        return hil.run(rig, virtual=True, out=out, overrides={"fault": [], "duration": "4 s", **overrides})

    return result


def gross_error(device, channel, size, start="2 s", end="3 s"):
    return {"kind": "gross-error", "device": device, "channel": channel, "size": size, "start": start, "end": end}


def dc_step(start):
    return {"kind": "dc-order", "converter": "rectifier", "order": "1.2 kA", "start": start, "lag": "1 ms"}


def dc_current_error(result):
    """The RMS, over the ramp, as a share of the current."""
    rig = load_rig("slow-sensors")
    plant, errors = Plant(rig.grid, rig.settings.plant, rig.source), []
    for number, blob in rows(result.folder, "SELECT number, state FROM states WHERE number >= 50"):
        states = State.from_vector(rig.grid, np.frombuffer(blob, "<c16")), plant.state(number * 20_000_000)
        estimated, true = (np.diff(state.dc_voltages.real)[0] for state in states)
        errors.append(estimated / true - 1)
    return np.sqrt(np.mean(np.square(errors)))


def test_the_bundled_rig_passes_and_its_lasting_error_is_one_alarm(tmp_path):
    result = hil.run("slow-sensors", virtual=True, out=tmp_path / "run")
    assert result.passed
    assert alarms(result) == [("bad-data", "sensor", "current")]
    assert [result.summary["devices"][name]["frames"] for name in ("sensor", "scada")] == [80, 4]
    served = np.array([np.frombuffer(blob, "<i8") for (blob,) in rows(result.folder, "SELECT readings FROM states")])
    assert (served[100:] >= 0).all()
    assert rows(result.folder, "SELECT sum(removals), max(removals) FROM instants") == [(10, 1)]


def test_during_a_dc_ramp_the_error_is_lower_than_with_the_last_value_held(run, monkeypatch):
    aged = run({})
    monkeypatch.setattr(Ageing, "estimate", lambda self, measured, sigma, solve: solve(sigma))
    held, trusted = run({}), run({"estimator.threshold": 1e6})
    assert dc_current_error(aged) < dc_current_error(held)  # which is saved by rejecting honest values
    assert dc_current_error(aged) < 0.5 * dc_current_error(trusted)
    assert aged.summary["voltage_error_pu"]["rms"] < trusted.summary["voltage_error_pu"]["rms"]
    assert alarms(aged) == []
    assert alarms(held) != []


@pytest.mark.parametrize("start", ["2.05 s", "2.07 s", "2.09 s", "2.87 s", "2.89 s"])
def test_a_step_gets_no_stale_value_blamed(run, start):
    result = run({"plant.event": [dc_step(start)], "device.sensor.emulator.latency": "30 ms"})
    assert alarms(result) == []
    assert result.summary["voltage_error_pu"]["max"] < 2e-3


def test_one_wrong_scan_is_one_alarm_that_lasts_as_long_as_it_is_held(run):
    result = run({"plant.event": [], "fault": [gross_error("scada", "40005", "10 %", "0 s", "2 s")]})
    assert alarms(result) == [("bad-data", "scada", "40005")]
    (alarm,) = result.summary["alarms"]
    assert alarm["end_s"] - alarm["start_s"] == pytest.approx(2)
    assert result.summary["voltage_error_pu"]["max"] < 1e-3


@pytest.mark.parametrize(("device", "channel"), [("sensor", "current"), ("pmu2", "V")])
def test_a_gross_error_during_the_ramp_is_found(run, device, channel):
    assert alarms(run({"fault": [gross_error(device, channel, "3 %")]})) == [("bad-data", device, channel)]


def test_a_slow_pmu_raises_no_alarm_while_the_frequency_moves(run):
    ramp = {"kind": "frequency-ramp", "bus": "1", "rocof": "-0.5 Hz/s", "start": "1 s", "end": "3 s"}
    assert alarms(run({"plant.event": [ramp], "device.pmu5.rate": 10})) == []


def test_a_slow_device_whose_readings_come_too_old_to_use_raises_an_alarm(run):
    assert ("late", "sensor", None) in alarms(run({"device.sensor.emulator.latency": "400 ms"}))


def test_an_ageing_without_its_unit_is_refused(run):
    with pytest.raises(hil.InputError, match=r"scada\.ageing.*0\.2 %/s"):
        run({"device.scada.ageing": "1 %"})


def test_a_pair_that_the_iterative_method_rejects_is_one_alarm(run):
    result = run({"fault": [gross_error("rtu2", "40007", "40 sigma")], "estimator.huber": 1.5}, "khalili-abur")
    assert alarms(result) == [("bad-data", "rtu2", "40007")]


@pytest.mark.parametrize(("source", "name"), [(false_alarms.emulated, "six-bus-lcc"), (false_alarms.drawn, "case118")])
def test_clean_instants_seldom_raise_an_alarm(source, name):
    assert sum(span for _, span in source(name, 2000)) < 2
