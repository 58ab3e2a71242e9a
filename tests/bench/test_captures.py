import numpy as np
import pytest

import hil
from tests.bench.runs import PATIENT, alarms, rows


@pytest.fixture
def two_pmus(shared, tmp_path):
    def run(overrides=None, virtual=True, **options):
        rig = shared / "captures" / "two-pmus.toml"
        return hil.run(rig, virtual=virtual, overrides=overrides, out=tmp_path / "run", **options)

    return run


def magnitudes(result):
    return np.abs([np.frombuffer(state, "<c16")[0] for (state,) in rows(result.folder, "SELECT state FROM states")])


def test_two_real_pmus_give_an_estimate_at_every_instant(two_pmus):
    result = two_pmus()
    assert result.passed
    assert result.summary["instants"]["on_time"] == result.summary["instants"]["total"] >= 1400
    assert magnitudes(result) == pytest.approx(1.0004, abs=2e-4)
    assert (result.summary["voltage_error_pu"], alarms(result)) == (None, [])
    sel, ge = (result.summary["devices"][name]["delay_ms"]["p50"] for name in ("sel", "ge"))
    assert ge - sel == pytest.approx(27, abs=2)


def test_a_capture_plays_in_real_time_too(two_pmus):
    result = two_pmus(PATIENT, virtual=False, duration="1 s")
    assert result.summary["instants"]["on_time"] == 50
    assert magnitudes(result) == pytest.approx(1.0004, abs=2e-4)
    assert result.summary["latency_ms"]["bench"] is not None
    assert result.summary["latency_ms"]["end_to_end"] is None


def test_without_a_shared_clock_end_to_end_latency_gets_no_verdict(two_pmus):
    result = two_pmus({**PATIENT, "check.latency.end_to_end.p99": "10 s"}, virtual=False, duration="0.2 s")
    assert (result.passed, result.summary["verdict"]) == (False, "inconclusive")


def test_a_wrong_base_voltage_is_pointed_out(two_pmus):
    result = two_pmus({"grid.bus.lab.voltage": "400 V"}, duration="0.1 s")
    assert result.summary["notes"][-1].startswith("V:lab is estimated at 433 pu")


def test_raw_streams_serve_as_addresses(two_pmus):
    names = {"sel": "pmu241", "ge": "pmu60"}
    result = two_pmus({f"device.{n}.address": f"capture:C37.118_2PMUsInSync_TCP.{s}.bin" for n, s in names.items()})
    assert len(magnitudes(result)) >= 1400
    assert magnitudes(result) == pytest.approx(1.0004, abs=2e-4)


def test_a_fault_on_a_real_pmu_is_noticed_but_one_of_two_cannot_be_singled_out(two_pmus):
    fault = {"kind": "time-skew", "device": "ge", "offset": "1 ms", "start": "1 s", "end": "2 s"}
    result = two_pmus({"fault": [fault]}, duration="3 s")
    assert alarms(result) == [("inconsistent", None, None)]
    assert result.summary["faults"][0]["detected"] is False


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"device.sel.channels": {"V BUS5": "V:lab"}}, 'device.sel.channels: the device has no channel "V BUS5"'),
        ({"device.ge.idcode": 61}, "device.ge.address: .* has no data with idcode 61; it has .*60"),
        ({"grid.frequency": "60 Hz"}, "it is set for 50 Hz, but the rig for 60 Hz"),
        ({"device.ge.address": "capture:not_c37118_ieee1344.PmuCapture"}, "device.ge.address: .*1344"),
        ({"device.ge.address": "capture:nowhere.pcap"}, "device.ge.address: .*nowhere.pcap"),
        ({"device.ge.address": "capture:C37.118_1PMU_UDP.pcap"}, "its capture ends at .* before another begins"),
        ({"device.ge.address": "capture:gsf_framecapture.PmuCapture", "device.ge.idcode": 1}, "no configuration"),
        ({"warm_up": "1 min"}, "the capture ends within the warm-up"),
    ],
)  # fmt: skip
def test_a_rig_that_does_not_fit_its_capture_is_bad_input(two_pmus, tmp_path, overrides, message):
    with pytest.raises(hil.InputError, match=message):
        two_pmus(overrides)
    assert not (tmp_path / "run").exists()
