import asyncio
import itertools
import json

import pytest

import hil
from drivers.c37118 import PmuDecoder
from hil.bench import virtual
from hil.inputs.bundled import RIGS, names_in
from hil.loop.clock import VirtualClock
from tests.bench.runs import alarms, misses, rows, summary

MS = 1_000_000
NO_FAULTS = {"fault": []}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(overrides=None, duration="2 s", **options):
    return hil.run("six-bus-lcc", virtual=True, duration=duration, overrides=overrides, **options)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(duration=None, out=tmp_path_factory.mktemp("whole"))


@pytest.fixture
def tamper(monkeypatch):
    """Passes the timed bytes of some emulated devices, by their place in the rig, through a function."""

    def install(change, *devices):
        real, places = virtual.emulated_chunks, itertools.count()

        def chunks(firmware, begin_ns, *_):
            timed = real(firmware, begin_ns)
            if next(places) not in devices:
                return timed
            return (change((time_ns - begin_ns) / 1e9, time_ns, data) for time_ns, data in timed)

        monkeypatch.setattr(virtual, "emulated_chunks", chunks)

    return install


def test_the_bundled_rig_passes_and_blames_each_fault_on_its_device(whole):
    assert whole.passed
    assert whole.summary["instants"] == {
        "total": 500,
        "on_time": 500,
        "late": 0,
        "skipped": 0,
        "no_estimate": 0,
    }
    assert alarms(whole) == [("clock-offset", "pmu5", None), ("bad-data", "dc2", "divider")]
    assert [(alarm["start_s"], alarm["end_s"]) for alarm in whole.summary["alarms"]] == [(3, 5), (6, 7)]
    assert [(fault["detected"], fault["after_ms"]) for fault in whole.summary["faults"]] == [
        (True, 0),
        (True, 0),
    ]
    assert whole.summary["voltage_error_pu"]["max"] < 0.005


def test_a_virtual_run_reports_no_latency(whole):
    assert whole.summary["latency_ms"] == {"estimate": None, "bench": None, "end_to_end": None}


def test_the_folder_holds_the_summary_and_every_frame_as_it_was_before_injection(whole):
    assert summary(whole.folder) == whole.summary
    facts = {key: json.loads(value) for key, value in rows(whole.folder, "SELECT * FROM run")}
    assert {"rig", "grid", "seed", "versions", "timing"} <= facts.keys()
    clean = run(NO_FAULTS, duration=None)
    query = "SELECT device, time_ns, data FROM traffic"
    assert rows(whole.folder, query) == rows(clean.folder, query)
    pmu5 = b"".join(
        data for (data,) in rows(whole.folder, "SELECT data FROM traffic WHERE device = 4 AND event = 'data'")
    )
    stamps = {reading.timestamp_ns for reading in PmuDecoder(5).feed(pmu5, 0)}
    assert stamps >= {instant_ns for (instant_ns,) in rows(whole.folder, "SELECT instant_ns FROM instants")}


def test_one_seed_gives_the_same_estimates_and_another_does_not():
    first, again, other = (rows(run(seed=seed).folder, "SELECT * FROM instants") for seed in (7, 7, 8))
    assert first == again
    assert first != other


def test_with_ideal_devices_the_estimates_are_the_plants_through_its_ramp():
    result = run({**NO_FAULTS, "emulator.ideal": True}, duration=None)
    assert result.summary["voltage_error_pu"]["max"] < 1e-6
    assert alarms(result) == []


def test_faults_that_the_duration_cuts_off_are_not_reached_and_not_scored():
    result = run(duration="4 s")
    assert [(fault["reached"], fault["detected"]) for fault in result.summary["faults"]] == [
        (True, True),
        (False, None),
    ]


def test_a_fault_that_is_cut_short_does_not_count_as_undetected():
    assert run({"fault.1.offset": "0.1 us"}, duration="4 s").summary["faults"][0]["detected"] is None


def test_what_a_pass_does_not_cover_is_said():
    pmu = {"driver": "c37118", "address": "emulated", "channels": {"V": "V:1"}}
    result = run({**NO_FAULTS, "device": {"pmu": pmu}})
    assert result.summary["voltage_error_pu"]["coverage"] == 0.1
    assert "only the 10 %" in result.summary["checks"][-1]["note"]
    assert "sets no [check]" in run({"check": {}}, duration="0.1 s").summary["notes"][-1]


def test_a_fault_within_the_noise_is_reported_as_not_detected():
    result = run({"fault.1.offset": "0.1 us", "fault.2.size": "0.1 sigma"}, duration=None)
    assert [fault["detected"] for fault in result.summary["faults"]] == [False, False]


@pytest.mark.parametrize("device", ["pmu1", "pmu2", "pmu3", "pmu4", "pmu6"])
def test_a_skew_on_any_pmu_is_blamed_on_it_alone(device):
    result = run({"fault": [{"kind": "time-skew", "device": device, "offset": "-400 us", "start": "1 s"}]})
    assert alarms(result) == [("clock-offset", device, None)]


def test_of_two_pmus_that_only_check_each_other_neither_is_accused():
    devices = {
        f"pmu{a}": {"driver": "c37118", "address": "emulated", "channels": {"V": f"V:{a}", "I": f"I:{a}:{b}"}}
        for a, b in ("12", "21")
    }
    result = run({"device": devices, "fault": [{"kind": "time-skew", "device": "pmu2", "offset": "2 ms"}]})
    assert {kind for kind, _, _ in alarms(result)} == {"unobservable", "inconsistent"}
    assert result.summary["faults"][0]["detected"] is False


def test_a_clock_error_made_in_the_device_is_found_too():
    result = run({**NO_FAULTS, "device.pmu4.emulator.clock_offset": "250 us"})
    (alarm,) = result.summary["alarms"]
    assert (alarm["kind"], alarm["device"]) == ("clock-offset", "pmu4")
    assert float(alarm["detail"].split("clock ")[1].split()[0]) == pytest.approx(250, abs=5)


def test_a_pmu_that_goes_silent_costs_no_instant(tamper):
    tamper(lambda time_s, time_ns, data: (time_ns, b"" if time_s > 2 else data), 4)
    result = run(NO_FAULTS)
    assert result.summary["instants"]["on_time"] == 100
    assert alarms(result) == [("silent", "pmu5", None)]
    health = result.summary["devices"]["pmu5"]
    assert health["absent"] == 100 - health["frames"] > 40


def test_when_all_are_silent_there_are_misses_and_no_fewer_instants(tamper):
    tamper(lambda time_s, time_ns, data: (time_ns, b"" if 2 <= time_s < 2.5 else data), *range(8))
    result = run(NO_FAULTS)
    assert not result.passed
    assert result.summary["instants"] == {
        "total": 100,
        "on_time": 75,
        "late": 0,
        "skipped": 0,
        "no_estimate": 25,
    }
    assert [(miss["outcome"], miss["cause"]) for miss in misses(result.folder)] == [("no_estimate", "no-data")] * 25


def test_a_device_that_turns_slow_is_named_and_its_delay_fails_its_check(tamper):
    tamper(lambda time_s, time_ns, data: (time_ns + 30 * MS * (time_s > 2), data), 0)
    result = run({**NO_FAULTS, "check.device_delay": "20 ms"})
    assert alarms(result) == [("late", "pmu1", None)]
    assert [check["name"] for check in result.summary["checks"] if not check["passed"]] == ["pmu1.delay"]
    assert result.summary["devices"]["pmu1"]["late_frames"] > 40


def test_corrupt_frames_are_counted_against_their_device(tamper):
    tamper(
        lambda time_s, time_ns, data: (
            time_ns,
            data[:20] + b"\xff" + data[21:] if data and 2 <= time_s < 2.1 else data,
        ),
        0,
        6,
    )
    devices = run(NO_FAULTS).summary["devices"]
    assert {name: health["bad_frames"] for name, health in devices.items() if health["bad_frames"]} == {
        "pmu1": 5,
        "dc2": 5,
    }


def test_a_freeze_of_300_ms_logs_15_misses_with_that_cause_and_blames_no_device(monkeypatch):
    class FreezingClock(VirtualClock):
        def wait_until(self, time_ns):
            freeze_ns = virtual.VIRTUAL_EPOCH_NS + 2005 * MS
            super().wait_until(freeze_ns + 310 * MS if self.now_ns() < freeze_ns <= time_ns else time_ns)

    monkeypatch.setattr(virtual, "VirtualClock", FreezingClock)
    result = run({**NO_FAULTS, "check.device_delay": "10 ms"})
    assert result.summary["instants"]["total"] == 100
    assert result.summary["miss_causes"] == {"bench-stalled": 15}
    lateness_ms = [float(miss["lateness_ms"]) for miss in misses(result.folder)]
    assert lateness_ms == pytest.approx([lateness_ms[0] - 20 * n for n in range(15)], abs=1e-3)
    assert alarms(result) == []
    assert [check["name"] for check in result.summary["checks"] if not check["passed"]] == ["missed"]


def test_a_pmu_that_stamps_30_minutes_ahead_is_named_and_the_others_keep_flowing():
    result = run({**NO_FAULTS, "device.pmu1.emulator.clock_offset": "30 min"})
    assert result.summary["instants"]["on_time"] == 100
    assert alarms(result) == [("wrong-time", "pmu1", None)]
    assert "30 min ahead" in result.summary["alarms"][0]["detail"]
    assert result.summary["timing_ms"]["delay"] < 10


def test_a_stated_delay_is_kept_and_a_slower_device_is_late():
    result = run({**NO_FAULTS, "delay": "8 ms", "device.pmu6.emulator.latency": "19 ms"})
    assert result.summary["timing_ms"]["delay"] == 8
    assert alarms(result) == [("late", "pmu6", None)]


def test_devices_at_other_rates_and_in_other_formats_take_part():
    changes = {"device.pmu1.rate": 100, "device.dc3.rate": 10, "device.pmu4.rate": 60}
    changes |= {"device.pmu2.emulator": {"numbers": "integer", "phasors": "rectangular"}}
    result = run({**NO_FAULTS, **changes})
    assert result.passed
    assert alarms(result) == []
    assert [result.summary["devices"][name]["frames"] for name in ("pmu1", "dc3", "pmu4")] == [200, 20, 120]


def test_a_check_with_no_data_behind_it_does_not_pass():
    result = run({"check.latency.bench.p99": "1 s"})
    assert not result.passed
    assert result.summary["checks"][-1]["note"] == "a virtual run measures no latency"


def test_a_run_never_overwrites_another(tmp_path):
    first, second = run(duration="0.1 s"), run(duration="0.1 s")
    assert first.folder != second.folder
    with pytest.raises(hil.InputError, match="never overwrites"):
        run(out=first.folder)
    assert summary(first.folder) == first.summary


async def test_cancelling_an_async_run_keeps_it(tmp_path):
    folder = tmp_path / "run"
    task = asyncio.create_task(hil.run_async("six-bus-lcc", virtual=True, duration="1 h", out=folder))
    while not ((folder / "deadline-misses.csv").exists() and rows(folder, "SELECT 1 FROM instants")):
        await asyncio.sleep(0.01)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert summary(folder)["interrupted"]


async def test_the_blocking_call_works_where_a_loop_is_running_as_in_a_notebook():
    assert run(duration="0.2 s").passed


@pytest.mark.parametrize("rig", sorted({*names_in(RIGS)} - {"pegase-9241"}))  # which the benchmarks run
def test_every_bundled_rig_passes(rig, tmp_path):
    assert hil.run(rig, virtual=True, out=tmp_path).passed


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("options.huber", 1.5, "write it as estimator.huber"),
        ("options.clocks", 1, "unknown key"),
        ("huber", True, "number"),
    ],
)
def test_a_misplaced_key_of_the_estimator_is_named(key, value, message, tmp_path):
    with pytest.raises(hil.InputError, match=message):
        hil.run("six-bus-lcc", virtual=True, overrides={f"estimator.{key}": value}, out=tmp_path)


def test_a_pmu_with_all_its_leads_reversed_is_detected_and_the_alarm_says_so(tmp_path):
    fault = {"kind": "reversed-polarity", "device": "pmu5"}
    summary = hil.run("six-bus-lcc", virtual=True, duration="0.1 s", overrides={"fault": [fault]}, out=tmp_path).summary
    assert summary["faults"][0]["detected"]
    assert summary["alarms"][0]["detail"].endswith("or by reversed polarity")


@pytest.mark.parametrize(("limit", "passed"), [("1 %", True), ("0.001 %", False)])
def test_a_result_is_true_only_if_it_passed(limit, passed, tmp_path):
    overrides = {"check.voltage_error": limit}
    assert bool(hil.run("six-bus-lcc", virtual=True, duration="0.1 s", overrides=overrides, out=tmp_path)) is passed
