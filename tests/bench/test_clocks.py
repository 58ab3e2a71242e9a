"""Clock offsets in whole virtual runs."""

import json

import numpy as np
import pytest

import hil
from hil.bench.check import check_rig
from hil.cli.verdict import print_summary
from hil.errors import InputError
from hil.rig.load import load_rig
from tests.bench.runs import rows

RIG = """
format = 1
grid = "{grid}"
rate = 50
duration = "0.6 s"
warm_up = "0.1 s"
{frequency}
[placement]
pmus = {pmus}
pmu.accuracy = "0.1 %"
"""


def written(folder, grid="case118", pmus='"redundant"'):
    frequency = 'frequency = "60 Hz"' * grid.startswith("case")
    (folder / "lab.toml").write_text(RIG.format(grid=grid, pmus=pmus, frequency=frequency), "utf-8")
    return folder / "lab.toml"


def run(rig, overrides, out="run"):
    return hil.run(rig, virtual=True, overrides=overrides, out=rig.parent / out).summary


def skew(device, offset, **more):
    return {"fault": [{"kind": "time-skew", "device": device, "offset": offset, **more}]}


def blamed(summary):
    return sorted((alarm["kind"], alarm["device"], alarm["station"]) for alarm in summary["alarms"])


def test_the_sawtooth_of_a_real_pmu_is_tracked_against_the_reference(shared, tmp_path, capsys):
    overrides = {"estimator.clock_reference": "sel"}
    result = hil.run(shared / "captures" / "two-pmus.toml", virtual=True, overrides=overrides, out=tmp_path / "run")
    spread = result.summary["devices"]["ge"]["clock_offset_us"]
    assert spread == pytest.approx({"min": -13.3, "mean": -4.6, "max": 4.3}, abs=0.2)
    assert result.summary["alarms"] == []

    ((clocks,),) = rows(result.folder, "SELECT value FROM run WHERE key = 'clocks'")
    place = json.loads(clocks).index(["ge", None])
    recorded = rows(result.folder, "SELECT offsets_us FROM clock_offsets")
    offsets_us = np.array([np.frombuffer(blob, "<f4")[place] for (blob,) in recorded])
    spectrum = np.abs(np.fft.rfft(offsets_us - offsets_us.mean(), 2**14))
    assert 1 / np.fft.rfftfreq(2**14, 0.02)[spectrum.argmax()] == pytest.approx(1, abs=0.05)
    print_summary(result.summary)
    assert "ge  offset -13.3 to +4.3 µs, mean -4.6 µs" in capsys.readouterr().out


@pytest.fixture(scope="module")
def clean118(tmp_path_factory):
    return run(written(tmp_path_factory.mktemp("clean")), {})


@pytest.mark.parametrize("in_device", [False, True])
@pytest.mark.parametrize("places", [[0], [20, 21, 50]])
def test_50_us_on_case118_is_blamed_within_three_frames_and_sized_within_3_us(tmp_path, clean118, places, in_device):
    pmus = [list(clean118["devices"])[place + in_device] for place in places]
    made_inside = {f"device.{pmu}.emulator.clock_offset": "50 us" for pmu in pmus}
    summary = run(written(tmp_path), made_inside if in_device else skew(pmus, "50 us"))
    assert blamed(summary) == sorted(("clock-offset", pmu, None) for pmu in pmus)
    assert max(alarm["raised_s"] for alarm in summary["alarms"]) <= 0.04
    for pmu in pmus:
        assert list(summary["devices"][pmu]["clock_offset_us"].values()) == pytest.approx([50] * 3, abs=3)
    assert summary["voltage_error_pu"]["rms"] < 1.5 * clean118["voltage_error_pu"]["rms"]


def test_where_two_clocks_disagree_the_bench_says_so_and_blames_neither(tmp_path):
    summary = run(written(tmp_path, "six-bus-lcc", [2, 3, 4]), skew("pmu3", "400 us"))
    assert blamed(summary) == [("inconsistent", None, None)]
    assert '"pmu3", "pmu4"' in summary["alarms"][0]["detail"]
    assert [device["clock_offset_us"] for device in summary["devices"].values()] == [None] * 5


@pytest.mark.parametrize("reference", [{}, {"estimator.clock_reference": "pdc1/pmu1"}])
def test_a_station_of_a_concentrator_has_a_clock_of_its_own(tmp_path, reference):
    overrides = {"placement.per_concentrator": 6, **skew("pdc1", "-90 us", station="pmu5"), **reference}
    summary = run(written(tmp_path, "six-bus-lcc", '"all"'), overrides)
    assert blamed(summary) == [("clock-offset", "pdc1", "pmu5")]
    means = {station: each["mean"] for station, each in summary["devices"]["pdc1"]["clock_offset_us"].items()}
    assert means == pytest.approx({f"pmu{bus}": -90 * (bus == 5) for bus in range(1, 7)}, abs=1)


@pytest.mark.parametrize(("share", "alarmed"), [(0.25, False), (2, True)])
def test_check_forecasts_the_offset_that_a_reference_reveals(tmp_path, share, alarmed):
    rig, reference = written(tmp_path, "six-bus-lcc", [2, 3, 4]), {"estimator.clock_reference": "pmu4"}
    offset_us = check_rig(load_rig(rig, reference))["observability"]["clocks"]["pmu3"]["offset_us"]
    overrides = reference | skew("pmu3", f"{share * offset_us:.2f} us")
    assert blamed(run(rig, overrides)) == [("clock-offset", "pmu3", None)] * alarmed
    assert check_rig(load_rig(rig, overrides))["faults"][0]["outcome"] == ("detected" if alarmed else "undetected")


@pytest.mark.parametrize("name", ["pmu33", "dc-d2"])
def test_a_reference_that_gives_no_phasor_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=f'estimator.clock_reference: no device or station "{name}"'):
        load_rig(written(tmp_path, "six-bus-lcc", [2, 3]), {"estimator.clock_reference": name})


def test_a_significant_bias_state_raises_an_alarm(tmp_path):
    summary = hil.run("li-2015", virtual=True, duration="3.5 s", out=tmp_path / "run").summary
    assert blamed(summary) == [("clock-offset", "pmu1", None)]
    assert summary["faults"][0]["detected"]


def test_a_bias_on_one_phasor_is_laid_to_its_channel(tmp_path):
    polar = {"estimator": {"method": "polar", "options": {"biases": ["V:5"]}}}
    fault = {"fault": [{"kind": "angle-bias", "device": "pmu5", "channel": "V", "size": "2 deg"}]}
    (alarm,) = run(written(tmp_path, "six-bus-lcc", '"all"'), polar | fault)["alarms"]
    assert (alarm["kind"], alarm["device"], alarm["channel"]) == ("bad-data", "pmu5", "V")
