import socket

import pytest

import hil
from hil.bench.check import check_rig
from hil.errors import InputError
from hil.rig.load import load_rig

RIG = """
format = 1
grid = "six-bus-lcc"
rate = 50
duration = "0.6 s"
[placement]
pmus = {pmus}
pmu.accuracy = "0.1 %"
"""
SKEW = '[[fault]]\nkind = "time-skew"\ndevice = "{}"\noffset = "{}"\n'
GROSS = '[[fault]]\nkind = "gross-error"\ndevice = "{}"\nchannel = "{}"\nsize = "{}"\n'


def written(tmp_path, pmus, more=""):
    (tmp_path / "lab.toml").write_text(RIG.format(pmus=pmus) + more, "utf-8")
    return tmp_path / "lab.toml"


def found(path, **overrides):
    return check_rig(load_rig(path, overrides))["observability"]


@pytest.mark.parametrize(("share", "alarmed"), [(0.25, False), (2, True)])
@pytest.mark.parametrize("device", ["pmu2", "pmu5"])
def test_a_run_raises_an_alarm_well_above_the_stated_offset_and_none_well_below(tmp_path, device, share, alarmed):
    offset_us = found(written(tmp_path, '"all"'))["clocks"][device]["offset_us"]
    path = written(tmp_path, '"all"', SKEW.format(device, f"{share * offset_us:.2f} us"))
    assert bool(hil.run(path, virtual=True, out=tmp_path / "run").summary["alarms"]) == alarmed
    assert (check_rig(load_rig(path))["faults"][0]["outcome"] != "undetected") == alarmed


@pytest.mark.parametrize(
    ("fault", "outcome"),
    [
        (SKEW.format("pmu2", "400 us"), "undetected"),  # alone in its island
        (GROSS.format("pmu2", "I 1", "5 %"), "detected"),
        (SKEW.format("pmu3", "400 us"), "not-located"),  # one of two in its island
        (SKEW.format("dc-d2", "400 us"), "undetected"),
        (GROSS.format("pmu4", "V", "5 %"), "detected"),
        (GROSS.format("pmu4", "V", "1 sigma"), "undetected"),
    ],
)
def test_a_run_bears_out_what_is_said_of_a_fault(tmp_path, fault, outcome):
    path = written(tmp_path, [2, 3, 4], fault)
    assert check_rig(load_rig(path))["faults"][0]["outcome"] == outcome
    summary = hil.run(path, virtual=True, out=tmp_path / "run").summary
    assert bool(summary["alarms"]) == (outcome != "undetected")
    assert summary["faults"][0]["detected"] == (outcome == "detected")


def test_a_skew_that_moves_frames_is_left_to_the_timing_alarms(tmp_path):
    report = check_rig(load_rig(written(tmp_path, [2, 3], SKEW.format("pmu2", "-1 s"))))
    assert report["faults"][0]["outcome"] == "unknown"


def test_the_stations_of_a_concentrator_have_clocks_and_losses_of_their_own(tmp_path):
    survey = found(written(tmp_path, [2, 3, 4], "per_concentrator = 3"))
    assert survey["unseen_clocks"] == ["pdc1/pmu2"]
    assert list(survey["clocks"]) == ["pdc1/pmu3", "pdc1/pmu4"]
    assert {"V:1", "V:2", "V:5"} <= set(survey["losses"]["pdc1/pmu2"])
    assert "pdc1/pmu4" not in survey["losses"]


def test_status_channels_change_nothing(tmp_path):
    plain, with_status = (found(written(tmp_path, [1, 3], f"status = {flag}")) for flag in ("false", "true"))
    assert plain == with_status


def test_rank_sees_more_than_the_rules_from_one_end_of_a_link(tmp_path):
    survey = found(written(tmp_path, [2], "front_ends = false"))
    assert (survey["rank_only"], survey["rules_only"]) == (["Vdc:d2", "alpha:rectifier", "Vdc:d3"], [])
    assert survey["rules"] == {"V:1": "R2", "V:5": "R2", "V:c2": "R2"}


def test_r7_counts_on_controls_that_the_estimator_does_not_use(tmp_path):
    voltages_only = 'front_ends = false\n[device.pmu2]\nchannels.V = "V:2"\n[device.pmu3]\nchannels.V = "V:3"'
    survey = found(written(tmp_path, [2, 3], voltages_only))
    assert survey["rules"]["alpha:rectifier"] == "R7"
    assert "alpha:rectifier" in survey["rules_only"]


def test_a_real_device_is_not_contacted_and_a_grid_needs_no_power_flow(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        (tmp_path / "lab.toml").write_text(f"""
format = 1
rate = 50
[grid]
branch = [{{ from = "a", to = "b", x = "20 ohm" }}]
bus = {{ a.voltage = "220 kV", b.voltage = "220 kV" }}
[device.pmu]
driver = "c37118"
address = "tcp://127.0.0.1:{server.getsockname()[1]}"
idcode = 1
channels = {{ V = "V:a", I = "I:a:b" }}
""")
        survey = found(tmp_path / "lab.toml")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert survey["taken_at"] == "ordinary-state"
    assert [(each["device"], each["channel"]) for each in survey["critical"]] == [("pmu", "V"), ("pmu", "I")]
    assert survey["suggestion"]["bus"] == "b"


@pytest.mark.parametrize(
    "change",
    [
        {"device.pmu1.address": "tcp://"},
        {"device.pmu1.address": "capture:missing.pcap"},
        {"device.dc2.emulator.channels.nowhere.bits": 12},
        {"estimator.method": "guesswork"},
    ],
)
def test_it_refuses_what_a_run_refuses_in_the_same_words(tmp_path, change):
    with pytest.raises(InputError) as by_check:
        check_rig(load_rig("six-bus-lcc", change))
    with pytest.raises(InputError) as by_run:
        hil.run("six-bus-lcc", overrides=change, virtual=True, out=tmp_path / "run")
    assert str(by_check.value) == str(by_run.value)
