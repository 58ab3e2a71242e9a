import cmath
import math

import pytest

import hil
from hil.bench.emulators import Emulation
from hil.rig.load import load_rig

RIG = """
format = 1
grid = "six-bus-lcc"
rate = 50
duration = "0.2 s"

[device.pmu]
driver = "c37118"
address = "emulated"
channels.I = "I:2:1"
channels.V = "V:2"
emulator.noise = "0 %"
"""
WAVEFORM = "device.pmu.emulator.waveform"
TRANSFORMERS = {
    "vt": {"ratio_error": "0.5 %", "phase_error": "0.2 deg"},
    "ct": {"ratio_error": "-1 %", "phase_error": "-0.5 deg"},
}
VT, CT = cmath.rect(1.005, math.radians(0.2)), cmath.rect(0.99, math.radians(-0.5))


@pytest.fixture
def rig(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(RIG, "utf-8")
    return path


def measured(rig, changes):
    return Emulation.of(load_rig(rig, changes)).firmwares()[0].measure(50 * 1_800_000_000 + 7).values


@pytest.mark.parametrize(("service_class", "delay_ms"), [("P", 32), ("m", 122)])
def test_a_run_shows_the_filters_latency_and_the_transformers_errors(rig, tmp_path, service_class, delay_ms):
    def run(name, **keys):
        changes = {WAVEFORM: {"class": service_class, **keys}}
        return hil.run(rig, virtual=True, overrides=changes, out=tmp_path / name).summary

    def voltage(summary, bus):
        magnitude, angle_deg = summary["last_estimate"][f"V:{bus}"]
        return cmath.rect(magnitude, math.radians(angle_deg))

    exact, off = run("exact"), run("off", **TRANSFORMERS)
    assert exact["devices"]["pmu"]["delay_ms"]["max"] == pytest.approx(delay_ms)
    assert exact["voltage_error_pu"]["max"] < 1e-5 < 1e-3 < off["voltage_error_pu"]["rms"]
    assert voltage(off, 2) / voltage(exact, 2) == pytest.approx(VT, abs=1e-5)


def test_currents_take_the_cts_error_and_voltages_the_vts(rig):
    assert measured(rig, {WAVEFORM: TRANSFORMERS})[:2] / measured(rig, {})[:2] == pytest.approx([CT, VT], abs=1e-5)


def test_a_clock_offset_turns_a_reversed_phase_just_as_without_waveforms(rig):
    changes = {
        "device.pmu.emulator.clock_offset": "417 us",
        "device.pmu.channels.I": {"measures": "I:2:1", "phase": "c", "scale": -2},
    }
    assert measured(rig, {**changes, WAVEFORM: {}}) == pytest.approx(measured(rig, changes), rel=1e-5, abs=1e-4)


def test_an_ideal_rig_has_no_impairments(rig):
    changes = {"rate": 200, "device.pmu.channels.V": {"measures": "V:2", "phase": "a"}}
    exact = measured(rig, changes)[:2]
    for keys in (TRANSFORMERS, {"unbalance": "2 %"}, {"harmonics": {"2": "5 %"}}):
        impaired = {**changes, WAVEFORM: keys}
        assert measured(rig, impaired)[:2] != pytest.approx(exact, rel=1e-3)
        assert measured(rig, {**impaired, "emulator.ideal": True})[:2] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({WAVEFORM: {"class": "X"}}, r'waveform.class: it must be "P" or "M"'),
        ({WAVEFORM: {"harmonics": {"1": "1 %"}}}, "waveform.harmonics: an order is a whole number from 2 to 50"),
        ({WAVEFORM: {"harmonics": {"5th": "1 %"}}}, 'not "5th"'),
        ({WAVEFORM: {"harmonics": {"5": 0.03}}}, "harmonics.5: 0.03 needs a unit"),
        ({WAVEFORM: {"ct": {"ratio_error": "-100 %"}}}, "ct.ratio_error: it must be above -100 %"),
        ({WAVEFORM: {}, "rate": 30}, "device.pmu: at 50 Hz .* 10, 25, 50, 100, 120, 200, 240 .* not 30; set"),
    ],
)
def test_bad_keys_are_refused_with_their_place(rig, changes, message):
    with pytest.raises(hil.InputError, match=message):
        measured(rig, {"frequency": "50 Hz", **changes})
