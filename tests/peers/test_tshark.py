import cmath
import math

import pytest

from drivers.c37118 import FrameType, PmuDecoder
from firmware_sim.pmu_server import PmuServer
from tests.firmware_sim.desk import PHASORS, make_pmu, now, reading, serving, until
from tests.tshark import dissect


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
        (pmu,) = frame["pmus"]
        assert frame["soc"] * 10**9 + frame["fracsec"] * 1000 == ours.timestamp_ns
        assert (pmu["station"], pmu["stat"]) == ("BUS 5", 0)
        assert (pmu["frequency_hz"], pmu["rocof_hz_s"]) == pytest.approx((50.02, 0.25))
        assert [(each["name"], each["unit"]) for each in pmu["phasors"]] == [
            ("V BUS5", "V"),
            ("I LINE2", "A"),
        ]
        phasors = [cmath.rect(each["magnitude"], math.radians(each["angle_deg"])) for each in pmu["phasors"]]
        assert phasors == pytest.approx(PHASORS, rel=tolerance)
