import cmath
import math

import numpy as np
import pytest

from drivers.c37118 import (
    AnalogChannel,
    Command,
    FrameType,
    Nameplate,
    PhasorChannel,
    PmuDecoder,
    encode_command,
    encode_configuration,
    encode_header,
)
from firmware_sim import pmu_channels
from firmware_sim.clock import LeapSecond
from firmware_sim.pmu_server import PmuServer
from tests.drivers.c37118.streams import START_NS, VALUES, WORD, cfg3, configuration, data, pmu, with_phasors
from tests.firmware_sim.desk import PHASORS, make_pmu, now, reading, serving, steady, until
from tests.tshark import dissect

EVERY_FORMAT = configuration(*(pmu(form, f"Format {form}", form + 1) for form in range(16)))


def phasors_of(block):
    return [cmath.rect(each["magnitude"], math.radians(each["angle_deg"])) for each in block["phasors"]]


@pytest.mark.parametrize(("version", "kind"), [(1, FrameType.CFG2), (2, FrameType.CFG2), (2, FrameType.CFG3)])
def test_tshark_reads_every_frame_type_and_all_16_formats(version, kind):
    frames = dissect(
        [
            *(encode_command(7, command, START_NS, version=version) for command in Command),
            encode_header(7, "A bench", START_NS, version=version),
            encode_configuration(EVERY_FORMAT, START_NS, kind=FrameType.CFG1, version=version),
            encode_configuration(EVERY_FORMAT, START_NS, kind=kind, version=version),
            data(3, EVERY_FORMAT, stat=0x0800, version=version),
        ]
    )
    *commands, _, cfg1, described, values = frames
    assert [frame["type"] for frame in frames] == [4] * len(Command) + [1, 2, kind, 0]
    assert {(f["checksum_good"], f["version"], f["idcode"], f["soc"]) for f in frames} == {
        (True, version, 7, 1_700_000_000)
    }
    assert [int(frame["fields"]["command"][0], 0) for frame in commands] == [1, 2, 3, 4, 5, 6, 8]
    assert cfg1["fields"]["rate_of_transmission"] == described["fields"]["rate_of_transmission"] == ["50"]
    assert values["fracsec"] == 60_000
    assert [block["station"] for block in values["pmus"]] == [f"Format {form}" for form in range(16)]
    for form, block in enumerate(values["pmus"]):
        assert [(phasor["name"], phasor["unit"]) for phasor in block["phasors"]] == [("V1", "V"), ("I1", "A")]
        np.testing.assert_allclose(phasors_of(block), VALUES[:2], rtol=1e-5 if form & 2 else 1e-4)
        assert (block["frequency_hz"], block["rocof_hz_s"]) == pytest.approx((49.95, -0.25))
        assert (block["stat"], block["analogs"], block["digitals"]) == (0x0800, [-1234], [WORD])


@pytest.mark.parametrize("form", [0, 1])
def test_tshark_applies_our_cfg3_scales_and_reads_its_nameplate(form):
    config = with_phasors(
        PhasorChannel("A voltage with a long name", "V", 7.5, 0.25),
        PhasorChannel("I", "A", 0.05, -0.125, 5),
        form=form,
        analogs=(AnalogChannel("P", scale=0.5, offset=-4.0),),
        nameplate=Nameplate("M", 238_000, 119_000, 38.0, 23.5, 190.0),
    )
    described, values = dissect([cfg3(config), data(0, config)])
    (block,) = values["pmus"]
    np.testing.assert_allclose(phasors_of(block), VALUES[:2], rtol=1e-4)
    assert (block["phasors"][0]["name"], block["analogs"]) == ("A voltage with a long name", [-1234])
    plate = ["pmu_latitude", "pmu_longitude", "pmu_elevation", "svc_class", "window", "grp_dly"]
    assert [described["fields"][f"conf.{name}"][0] for name in plate] == [
        "38",
        "23.5",
        "190",
        "Monitoring",
        "238000",
        "119000",
    ]


def test_tshark_reads_an_emulated_concentrator_through_a_leap_second():
    signals = {f"S{n}": steady([1000 + n * 1j, -n], 50 + n / 1000) for n in range(200)}
    channels = [pmu_channels.PhasorChannel(f"{name}/V", "V", 2000) for name in signals]
    channels += [pmu_channels.AnalogChannel(f"{name}/P", 500) for name in signals]
    device = make_pmu(signals, channels, rate_hz=1, digitals={"S7/OPEN": False, "S7/SHUT": True})
    device.leap_second = LeapSecond(1_483_228_800)
    _, before, after = dissect([device.greeting(0), device.report(1_483_228_799), device.report(1_483_228_800)])
    assert before["soc"] == after["soc"]
    assert [(f["fields"]["timeqal.lspend"], f["fields"]["timeqal.lsocc"]) for f in (before, after)] == [
        (["1"], ["0"]),
        (["0"], ["1"]),
    ]
    assert [block["station"] for block in after["pmus"]] == list(signals)
    for n, block in enumerate(after["pmus"]):
        assert (*phasors_of(block), block["frequency_hz"]) == pytest.approx((1000 + n * 1j, 50 + n / 1000), rel=2e-5)
        assert (block["analogs"], block["digitals"]) == ([-n], [2] * (n == 7))


@pytest.mark.parametrize("polar", [True, False])
@pytest.mark.parametrize(("floats", "tolerance"), [(True, 2e-5), (False, 1e-4)])
async def test_tshark_reads_what_our_pmu_sent_over_a_socket(polar, floats, tolerance):
    server = PmuServer(make_pmu(polar=polar, floats=floats), now)
    async with serving(server) as address, reading(address, PmuDecoder(7)) as heard:
        await until(lambda: len(heard.readings) >= 5)
    frames = dissect([heard.data])
    assert all(frame["checksum_good"] and frame["idcode"] == 7 for frame in frames)
    data_frames = [frame for frame in frames if frame["type"] == FrameType.DATA]
    for frame, ours in zip(data_frames, heard.readings, strict=True):
        (block,) = frame["pmus"]
        assert frame["soc"] * 10**9 + frame["fracsec"] * 1000 == ours.timestamp_ns
        assert (block["station"], block["stat"]) == ("BUS 5", 0)
        assert (block["frequency_hz"], block["rocof_hz_s"]) == pytest.approx((50.02, 0.25))
        assert [(each["name"], each["unit"]) for each in block["phasors"]] == [
            ("V BUS5", "V"),
            ("I LINE2", "A"),
        ]
        assert phasors_of(block) == pytest.approx(PHASORS, rel=tolerance)
