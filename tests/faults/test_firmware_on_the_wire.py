"""Disconnects and reboots over real sockets and ptys."""

import asyncio
import os
import socket
from contextlib import asynccontextmanager, suppress

import pytest

import hil
from drivers.c37118 import Command, FrameParser, encode_command
from drivers.driver import Driver
from firmware_sim.spare_port import spare_port
from hil.bench.serving import serving
from hil.loop.clock import RealClock
from tests.bench.runs import emulating
from tests.bench.runs import until as wait_for
from tests.faults.test_firmware import RIGS, S, emulation_of
from tests.firmware_sim.desk import Recorder, running, until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs ptys")

now = RealClock.reading().now_ns
WINDOW = {"start": "0 s", "end": "0.6 s"}


@asynccontextmanager
async def served(emulation):
    async with serving(emulation, emulation.firmwares(), now, "127.0.0.1") as addresses:
        yield addresses[0]


async def gap_in_readings(emulation):
    table, heard = emulation.rig.devices[0], Recorder()
    async with served(emulation) as address, running(Driver(table.link(address, now), table.decoder(), heard, now)):
        await until(lambda: len(heard.readings) > 3)
        start_ns = emulation.stage.start_ns = now()
        for _ in range(5):  # turns enough for the device to go, however the host stalls
            await asyncio.sleep(0.02)
        gone_ns = now()
        await until(lambda: heard.readings[-1].timestamp_ns > start_ns + 0.7 * S)
    return heard, [each for each in heard.readings if gone_ns < each.timestamp_ns < start_ns + 0.4 * S]


def own_port(rig):
    return {"device.dut.emulator.port": spare_port("127.0.0.1")} if rig == "serial-socket" else {}


async def test_every_driver_loses_its_device_and_gets_it_back():
    cases = [(path.stem, kind) for path in sorted(RIGS.glob("*.toml")) for kind in ("disconnect", "reboot")]
    emulations = [emulation_of(rig, [{"kind": kind, **WINDOW}], own_port(rig)) for rig, kind in cases]
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(gap_in_readings(emulation)) for emulation in emulations]
    for (rig, kind), task in zip(cases, tasks, strict=True):
        heard, meanwhile = task.result()
        assert not meanwhile, (rig, kind)
        assert "closed" in heard.events or "udp" in rig, (rig, kind)


@pytest.mark.parametrize(("kind", "resumes"), [("disconnect", True), ("reboot", False)])
async def test_only_a_reboot_makes_a_pmu_forget_that_it_was_started(kind, resumes):
    emulation = emulation_of("pmu-udp", [{"kind": kind, "start": "0 s", "end": "0.1 s"}])
    idcode, loop = emulation.rig.devices[0].idcode or 1, asyncio.get_running_loop()
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.setblocking(False)
        async with served(emulation) as address, asyncio.timeout(30):
            place = "127.0.0.1", int(address.rpartition(":")[2])
            client.sendto(encode_command(idcode, Command.START, now()), place)
            await loop.sock_recv(client, 4096)
            start_ns = emulation.stage.start_ns = now()
            had_data = []
            while len(had_data) < 5:  # only a reply shows that the device is back
                await asyncio.sleep(0.1)
                client.sendto(encode_command(idcode, Command.SEND_CFG2, now()), place)
                frames = FrameParser().feed(drain(client))
                if now() > start_ns + 0.35 * S and any(frame[1] >> 4 == 3 for frame in frames):
                    had_data.append(any(frame[1] >> 4 == 0 for frame in frames))
    assert any(had_data[1:]) == resumes


def drain(client):
    data = b""
    try:
        while True:
            data += client.recv(4096)
    except BlockingIOError:
        return data


def test_a_real_time_run_reconnects_to_a_socket_and_a_pty(tmp_path):
    faults = [{"kind": "reboot", "device": "pmu6", **WINDOW}, {"kind": "disconnect", "device": "dc-d3", **WINDOW}]
    overrides = {"wait": "1.5 s", "deadline": "4 s", "fault": faults}
    devices = hil.run("faults-firmware", duration="2 s", overrides=overrides, out=tmp_path).summary["devices"]
    assert [name for name, device in devices.items() if device["reconnects"]] == ["pmu6", "dc-d3"]


def test_hil_emulate_hangs_up_on_other_software():
    fault = 'fault=[{kind = "disconnect", device = "pmu6", start = "0 s", end = "0.2 s", repeat = "0.5 s"}]'
    with emulating("faults-firmware", "--only", "pmu6", "--set", fault) as process:
        port = int(process.served["devices"]["pmu6"]["address"].rpartition(":")[2])
        for _ in range(2):
            with wait_for(lambda: connected(port)) as client, suppress(ConnectionResetError):
                assert client.recv(1) == b""


def connected(port):
    with suppress(ConnectionError):
        return socket.create_connection(("127.0.0.1", port), timeout=30)
    return None
