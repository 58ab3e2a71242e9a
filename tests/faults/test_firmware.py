"""What each fault of the firmware does to the bytes that a device sends, on the virtual clock."""

import math
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hil
from drivers.c37118.frame import split_frames
from drivers.reading import Kind, Quality
from hil.bench.emulators import Emulation
from hil.bench.playback import LinkEvent, emulated_chunks, scripted_chunks
from hil.errors import InputError
from hil.rig.load import load_rig
from tests.bench.runs import alarms, rows
from tests.tshark import dissect

RIGS = Path(__file__).parents[1] / "contract" / "rigs"
S = 10**9
START_NS = 1_800_000_000 * S
WINDOW = {"start": "1 s", "end": "2 s"}
LYING = {"kind": "gps-loss", "drift": "100 ppm", "flags": "lying", **WINDOW}
PDC = {"placement.per_concentrator": 6}


def emulation_of(rig, faults, changes=None):
    path, device = (rig, {}) if rig == "faults-firmware" else (RIGS / f"{rig}.toml", {"device": "dut"})
    changes = {"emulator.ideal": True, "duration": "1 h", **(changes or {})}
    return Emulation.of(load_rig(path, {**changes, "fault": [device | each for each in faults]}))


def listen(rig, *faults, changes=None, device=0, seconds=3):
    """All that one device sends. Its readings are by their time since the start."""
    emulation = emulation_of(rig, faults, changes)
    emulation.stage.start_ns, begin_ns = START_NS, START_NS - 3 * S // 2
    firmwares, decoder = emulation.firmwares(), emulation.rig.devices[device].decoder()
    connect, script = partial(emulated_chunks, firmwares[device]), emulation.scripts(firmwares).get(device)
    heard = SimpleNamespace(readings={}, chunks=[], events=[], counts=decoder.counts)
    for time_ns, data in scripted_chunks(connect, script, begin_ns) if script else connect(begin_ns):
        if time_ns > START_NS + seconds * S:
            return heard
        if isinstance(data, LinkEvent):
            heard.events.append(((time_ns - START_NS) / S, data))
            decoder.reset()
        elif data:
            heard.chunks.append(data)
            heard.readings |= {(each.timestamp_ns - START_NS) / S: each for each in decoder.feed(data, time_ns)}
    return heard


def named(reading, kind=Kind.PHASOR):
    layout = reading.layout
    channels = zip(layout.channels, reading.values, strict=True)
    return {(layout.stations[each.station].name, each.name): value for each, value in channels if each.kind is kind}


def lags_us(reading, clean):
    """By each phasor's angle: 18,000 degrees a second at 50 Hz."""
    return {key: -np.angle(value / named(clean)[key]) / math.tau / 50 * 1e6 for key, value in named(reading).items()}


def flagged(heard, flag=Quality.UNSYNCHRONISED):
    return [time_s for time_s, reading in heard.readings.items() if reading.quality[0] & flag]


@pytest.mark.parametrize("waveform", [None, "P", "M"])
@pytest.mark.parametrize("ppm", [100, -30])
def test_in_holdover_a_pmu_samples_and_sends_ever_further_off_and_then_recovers(waveform, ppm):
    changes = {"device.pmu1.emulator.waveform.class": waveform} if waveform else {}
    fault = {**LYING, "device": "pmu1", "drift": f"{ppm} ppm", "start": "0.2 s", "end": "2.2 s"}
    clean, heard = (listen("faults-firmware", *each, changes=changes, seconds=3.5) for each in ([], [fault]))
    for time_s, error_us in ((-0.4, 0), (0.7, ppm / 2), (1.7, ppm * 1.5), (3.0, 0)):
        reading, good = heard.readings[time_s], clean.readings[time_s]
        assert list(lags_us(reading, good).values()) == pytest.approx([error_us] * 2, rel=2e-3, abs=0.01)
        assert good.arrival_ns - reading.arrival_ns == pytest.approx(error_us * 1000, abs=1)
    assert not flagged(heard)


@pytest.mark.parametrize("rig", ["serial-pty", "mqtt", "own-stand-in"])
def test_other_devices_in_holdover_send_early_too(rig):
    clean, heard = listen(rig), listen(rig, LYING)
    early_us = [(clean.readings[t].arrival_ns - heard.readings[t].arrival_ns) / 1000 for t in (1.0, 1.6, 2.4)]
    assert early_us == pytest.approx([0, 60, 0], abs=0.01)
    assert all(lag == pytest.approx(60, abs=0.5) for lag in lags_us(heard.readings[1.6], clean.readings[1.6]).values())


def test_a_meter_in_holdover_is_triggered_early():
    run = partial(listen, "scpi-34465a-pps")
    clean, heard = run(), run({**LYING, "drift": "1 %", "start": "0 s", "end": "2.5 s"})
    time_s = min(clean.readings, key=lambda each: abs(each - 2))
    assert clean.readings[time_s].arrival_ns - heard.readings[time_s].arrival_ns == pytest.approx(20e6, rel=0.05)


def test_a_front_end_in_holdover_samples_a_moving_value_early():
    ramp = [{"kind": "dc-order", "converter": "rectifier", "order": "1.2 kA", "start": "0 s", "end": "3 s"}]
    run = partial(listen, "faults-firmware", changes={"plant.event": ramp}, device=6)
    clean, heard = run(), run({**LYING, "device": "dc-d2", "drift": "1 %", "start": "0 s", "end": "2.5 s"})
    early, earlier, on_time = (
        each.values.tolist() for each in (heard.readings[2], *map(clean.readings.get, (1.98, 2)))
    )
    assert early == earlier != on_time


@pytest.mark.parametrize("version", [2005, 2011])
def test_tshark_sees_honest_flags_grow_with_the_error_and_the_time_unlocked(version):
    fault = {"kind": "gps-loss", "drift": "2 ppm", "start": "0.5 s", "end": "110.5 s"}
    changes = {"rate": 1, "device.dut.emulator.version": version}
    heard = listen("pmu-tcp", fault, changes=changes, seconds=112)
    frames = {frame["soc"] - START_NS // S: frame for frame in dissect(heard.chunks) if frame["type"] == 0}
    # C37.118.2's codes for errors of 1, 21 and 201 us.
    for second, quality, error, unlocked in ((1, 4, 3, 0), (11, 6, 4, 1), (101, 7, 5, 2)):
        assert frames[second]["pmus"][0]["stat"] == 0x2000 | (error << 6) * (version == 2011) | unlocked << 4
        assert int(frames[second]["fields"]["timeqal.timequalindic"][0], 0) == quality
    for second in (0, 111):
        assert frames[second]["pmus"][0]["stat"] == int(frames[second]["fields"]["timeqal.timequalindic"][0], 0) == 0


@pytest.mark.parametrize("rig", ["pmu-tcp", "serial-pty"])
def test_an_honest_device_is_unlocked_in_every_window_and_only_then(rig):
    heard = listen(rig, {"kind": "gps-loss", "drift": "1 ppm", "start": "0 s", "end": "0.49 s", "repeat": "1 s"})
    assert flagged(heard) == [time_s for time_s in heard.readings if time_s >= 0 and time_s % 1 < 0.49]


def test_a_large_error_is_corrected_without_time_running_backwards():
    heard = listen("serial-pty", {**LYING, "drift": "-1 %", "start": "0 s", "end": "10 s"}, seconds=11)
    assert np.diff([reading.arrival_ns for reading in heard.readings.values()]).min() > 0


@pytest.mark.parametrize("waveform", [{}, {"placement.pmu.emulator.waveform.class": "P"}])
def test_each_station_of_a_concentrator_has_a_clock_of_its_own(waveform):
    fault = {**LYING, "device": "pdc1", "station": "pmu2", "flags": "honest"}
    changes = PDC | waveform | {"emulator.ideal": False, "placement.pmu.emulator.noise": "0 %"}
    offset = {"device.pdc1.emulator.clock_offset": {"pmu5": "-50 us"}}
    clean = listen("faults-firmware", changes=changes).readings[1.8]
    reading = listen("faults-firmware", fault, changes=changes | offset).readings[1.8]
    for (station, _), lag_us in lags_us(reading, clean).items():
        assert lag_us == pytest.approx({"pmu2": 80, "pmu5": -50}.get(station, 0), abs=0.2)
    assert list(reading.quality) == [0, Quality.UNSYNCHRONISED, 0, 0, 0, 0]
    assert reading.arrival_ns == clean.arrival_ns


@pytest.mark.parametrize("rig", ["pmu-tcp", "serial-pty"])
@pytest.mark.parametrize("kind", ["corrupt-frames", "cut-frames"])
def test_damaged_frames_are_lost_and_counted_and_never_misread(rig, kind):
    fault = {"kind": kind, "probability": "30 %", "start": "1 s", "end": "21 s"}
    clean, heard = listen(rig, seconds=22), listen(rig, fault, seconds=22)
    struck = [(good, bad) for good, bad in zip(clean.chunks, heard.chunks, strict=True) if good != bad]
    assert len(struck) / sum(1 <= time_s < 21 for time_s in clean.readings) == pytest.approx(0.3, abs=0.07)
    for good, bad in struck:
        flips = (int.from_bytes(good) ^ int.from_bytes(bad)).bit_count()
        assert good.startswith(bad) if kind == "cut-frames" else flips == 1
    assert len(clean.readings) - len(heard.readings) == pytest.approx(len(struck), rel=0.1)
    assert heard.counts.bad_frames > len(struck) / 2
    assert all((each.values == clean.readings[time_s].values).all() for time_s, each in heard.readings.items())


def test_a_cut_mqtt_payload_arrives_and_is_refused():
    heard = listen("mqtt", {"kind": "cut-frames", **WINDOW})
    assert heard.counts.bad_frames == len(listen("mqtt").readings) - len(heard.readings) > 0


@pytest.mark.parametrize("rig", sorted(path.stem for path in RIGS.glob("*.toml")))
@pytest.mark.parametrize("kind", ["disconnect", "reboot"])
def test_every_device_can_go_away_and_come_back(rig, kind):
    heard = listen(rig, {"kind": kind, **WINDOW}, seconds=4)
    assert heard.events == [(1, LinkEvent.CLOSED), (2, LinkEvent.OPENED)]
    arrivals_s = [(reading.arrival_ns - START_NS) / S for reading in heard.readings.values()]
    assert {math.floor(each) for each in arrivals_s} & {0, 1, 3} == {0, 3}


def test_absences_that_overlap_make_one():
    heard = listen("pmu-tcp", {"kind": "disconnect", **WINDOW}, {"kind": "reboot", "start": "1.5 s", "end": "2.5 s"})
    assert heard.events == [(1, LinkEvent.CLOSED), (2.5, LinkEvent.OPENED)]


@pytest.mark.parametrize("rig", ["pmu-tcp", "serial-pty"])
def test_a_device_is_unlocked_for_a_moment_after_a_reboot_but_not_after_a_disconnect(rig):
    heard = listen(rig, {"kind": "reboot", "relock": "0.3 s", **WINDOW})
    assert flagged(heard) == [time_s for time_s in heard.readings if 2 <= time_s < 2.3] != []
    assert not flagged(listen(rig, {"kind": "disconnect", **WINDOW}))


def test_changes_of_configuration_combine_keep_the_values_and_end_with_their_windows():
    change = {"kind": "reconfigure", "device": "pdc1", **WINDOW}
    faults = [
        {**change, "station": "pmu2", "drop": ["I 5"], "reverse": True},
        {**change, "drop": ["pmu1/V"], "numbers": "integer", "phasors": "rectangular", "start": "1.5 s"},
    ]
    clean, heard = listen("faults-firmware", changes=PDC), listen("faults-firmware", *faults, changes=PDC)
    assert heard.readings.keys() == clean.readings.keys()
    for time_s, dropped in ((0.98, []), (1.0, [("pmu2", "I 5")]), (1.5, [("pmu2", "I 5"), ("pmu1", "V")]), (2.0, [])):
        kept = {key: value for key, value in named(clean.readings[time_s]).items() if key not in dropped}
        assert named(heard.readings[time_s]) == pytest.approx(kept, rel=1e-3)
    assert flagged(heard, Quality.SUSPECT)[0] == 1
    frames = dissect(frame for chunk in heard.chunks for frame in split_frames(chunk))
    described = [frame["fields"] for frame in frames if frame["type"] == 3]
    assert [each["conf.cfgcnt"][0] for each in described] == ["0", "1", "2", "3"]
    assert [each["conf.phasor_format"][0] for each in described] == ["1", "1", "0", "1"]
    assert [name for station, name in named(heard.readings[1.0]) if station == "pmu2"] == ["I c2", "I 1", "V"]


@pytest.mark.parametrize(
    ("rig", "fault", "changes", "message"),
    [
        ("pmu-tcp", {"kind": "disconnect"}, {"device.dut.address": "tcp://127.0.0.1:1"}, "dut is real or recorded"),
        ("modbus", LYING, {}, "not timed by GPS"),
        ("scpi-host", LYING, {}, "not timed by GPS"),
        ("mqtt", {**LYING, "flags": "honest"}, {}, 'set flags = "lying"'),
        ("pmu-tcp", {**LYING, "drift": "5 %"}, {}, "over 1 %"),
        ("pmu-tcp", {**LYING, "probability": "5 %"}, {}, 'takes no "probability"'),
        ("modbus", {"kind": "cut-frames"}, {}, "c37118, serial and mqtt"),
        ("pmu-tcp", {"kind": "reboot"}, {}, 'needs an "end"'),
        ("modbus", {"kind": "reboot", "relock": "1 s", **WINDOW}, {}, 'remove "relock"'),
        ("pmu-tcp", {"kind": "disconnect", "station": "a"}, {}, "strikes the whole device"),
        ("serial-pty", {"kind": "reconfigure", "reverse": True}, {}, "only the driver c37118"),
        ("pmu-tcp", {"kind": "reconfigure"}, {}, "changes nothing"),
        ("pmu-tcp", {"kind": "reconfigure", "drop": ["X"]}, {}, 'has no channel "X"'),
    ],
)
def test_a_fault_that_does_not_suit_its_device_is_refused(rig, fault, changes, message):
    with pytest.raises(InputError, match=rf"fault\[1\].*{message}"):
        emulation_of(rig, [fault], changes)


@pytest.mark.parametrize(("offsets", "message"), [({"pmu9": "1 us"}, 'no station "pmu9"'), ({"pmu5": 1}, "a unit")])
def test_a_stations_offset_is_checked(offsets, message):
    with pytest.raises(InputError, match=f"clock_offset.*{message}"):
        emulation_of("faults-firmware", [], PDC | {"device.pdc1.emulator.clock_offset": offsets})


def test_the_bundled_rig_finds_every_fault_and_repeats_itself_for_the_same_seed(tmp_path):
    first, _ = (hil.run("faults-firmware", virtual=True, out=tmp_path / name) for name in "ab")
    assert first.passed
    assert [fault["detected"] for fault in first.summary["faults"]] == [True] * 7
    assert {("link-down", "pmu6", None), ("flagged", "pmu6", None), ("configuration", "pmu2", None)} <= {*alarms(first)}
    assert first.summary["devices"]["pmu6"]["reconnects"] == 1
    assert rows(tmp_path / "a", "SELECT * FROM traffic") == rows(tmp_path / "b", "SELECT * FROM traffic")
