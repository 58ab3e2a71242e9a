import asyncio
import cmath
import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

from drivers.c37118 import PmuDecoder
from firmware_sim.pmu_server import PmuServer
from tests.firmware_sim.desk import PHASORS, make_pmu, now, reading, serving, until

pytestmark = pytest.mark.skipif(not find_spec("synchrophasor"), reason="needs the synchrophasor package")


@contextmanager
def peer(*arguments):
    command = [sys.executable, Path(__file__).with_name("synchrophasor_peer.py"), *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # its server forks a child that never ends


async def test_our_driver_reads_its_pmu():
    decoder = PmuDecoder(31)
    with peer("serve") as process:
        async with reading(f"tcp://127.0.0.1:{int(process.stdout.readline())}", decoder) as heard:
            await until(lambda: len(heard.readings) >= 5)
    assert decoder.counts.bad_frames == 0
    for each in heard.readings:
        assert [channel.name for channel in each.layout.channels] == ["VA", "IA", "FREQ", "DFREQ", "TAP"]
        assert each.values == pytest.approx([cmath.rect(66_395, 0.25), cmath.rect(410.5, -1.5), 59.95, 0.12, 7.5])
        assert each.quality == b"\0"


# Integer polar is left to tshark: this client multiplies the angle too by PHUNIT.
@pytest.mark.parametrize(("polar", "floats"), [(True, True), (False, True), (False, False)])
async def test_its_client_reads_our_pmu(polar, floats):
    # It refuses a float FREQ of 50 Hz as out of range.
    pmu = make_pmu(polar=polar, floats=floats, integer_frequency=True, rate_hz=25)
    async with serving(PmuServer(pmu, now)) as address:
        with peer("read", address.rpartition(":")[2]) as process:
            told = json.loads(await asyncio.wait_for(asyncio.to_thread(process.stdout.read), 60))
    assert "BUS 5" in told["header"]
    assert told["names"] == ["V BUS5", "I LINE2"]
    assert len(told["frames"]) == 3
    for frame in told["frames"]:
        (block,) = frame["measurements"]
        assert (frame["pmu_id"], block["stat"], block["frequency"]) == (7, "ok", 50.02)
        assert [cmath.rect(*phasor) for phasor in block["phasors"]] == pytest.approx(PHASORS, rel=1e-4)
