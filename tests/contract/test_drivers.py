"""What every driver must do over its real transport. Each rig in rigs/ has one emulated device."""

import asyncio
import gc
import os
import threading
from contextlib import asynccontextmanager, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import pytest

from drivers.driver import Driver
from drivers.reading import TimeSource
from hil.bench.emulators import Emulation
from hil.loop.channel_map import ChannelMap
from hil.loop.clock import RealClock
from hil.rig.load import load_rig
from tests.bench.runs import free_port

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs ptys, and counts descriptors")

RIGS = sorted((Path(__file__).parent / "rigs").glob("*.toml"))
PATIENCE_S = 60


class Desk:
    """An emulated device, its driver, and all that the driver has said."""

    def __init__(self, path):
        port = {"device.dut.emulator.port": free_port()} if "emulator.port" in path.read_text() else {}
        self.rig = load_rig(path, {"emulator.ideal": True, **port})
        self.emulation = Emulation.of(self.rig)
        (self.table,), (self.feed,) = self.rig.devices, self.rig.feeds
        self.now = RealClock.reading().now_ns
        self.server = self.table.server(self.emulation.firmwares()[0], self.now, "127.0.0.1")
        self.events, self.chunks, self.readings = [], [], []

    def opened(self):
        self.events.append("opened")

    def received(self, data, arrival_ns, readings):
        self.chunks.append((data, arrival_ns))
        self.readings += readings

    def closed(self, reason):
        assert reason
        self.events.append("closed")

    def driver(self, address):
        self.decoder = self.table.decoder()
        return Driver(self.table.link(address, self.now), self.decoder, self, self.now)

    @asynccontextmanager
    async def reading(self):
        self.address = await self.server.start()
        try:
            driver = self.driver(self.address)
            await driver.connect()
            self.task = asyncio.create_task(driver.run())
            try:
                yield
            finally:
                await cancel(self.task)
        finally:
            await self.server.stop()

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE_S):
            while not condition():
                assert not self.task.done(), self.task.exception()
                await asyncio.sleep(0.005)

    async def more_readings(self, count):
        wanted = len(self.readings) + count
        await self.until(lambda: len(self.readings) >= wanted)

    def assert_true_values(self):
        truths = [self.emulation.stage.truth(self.feed, each) for each in self.feed.measurements]
        bases = np.array([each.base for each in self.feed.measurements])
        for reading in self.readings:
            channels = ChannelMap(self.feed, reading.layout)
            assert channels.problems == []
            true = [truth(reading.timestamp_ns).values[0] for truth in truths]
            assert channels.measure(reading, reading.timestamp_ns) * bases == pytest.approx(true, rel=1e-3)


async def cancel(task):
    task.cancel()
    with suppress(asyncio.CancelledError):
        await asyncio.wait_for(task, PATIENCE_S)


def resources():
    gc.collect()  # so that a socket which only the collector would close raises its ResourceWarning here
    pooled = ("asyncio_", "pytest_timeout")
    threads = [each.name for each in threading.enumerate() if not each.name.startswith(pooled)]
    return psutil.Process().num_fds(), len(threads), len(asyncio.all_tasks())


@pytest.fixture(params=RIGS, ids=lambda path: path.stem)
async def desk(request, monkeypatch):
    """After each test, nothing that it opened may be left."""
    monkeypatch.setattr("drivers.driver._SILENCE_S", 1.0)  # over UDP, silence is the only sign of an unplug
    desk = Desk(request.param)
    before = resources()
    yield desk
    for _ in range(100):
        if (after := resources()) == before:
            break
        await asyncio.sleep(0.05)
    assert all(now <= earlier for now, earlier in zip(after, before, strict=True)), (before, after)


async def test_it_reads_true_values_under_true_timestamps_and_its_bytes_replay(desk):
    begin_ns = desk.now()
    async with desk.reading():
        await desk.more_readings(5)
    desk.assert_true_values()
    stamps_ns = [reading.timestamp_ns for reading in desk.readings]
    assert all(earlier < later for earlier, later in pairwise(stamps_ns))
    for reading in desk.readings:
        assert begin_ns - 10**9 < reading.timestamp_ns <= reading.arrival_ns + 10**6 <= desk.now() + 10**6
        assert reading.time_source is not TimeSource.HOST or reading.time_error_ns is not None
    assert (desk.events, desk.decoder.counts.frames) == (["opened"], len(desk.readings))

    fresh = desk.table.decoder()
    replayed = [reading for chunk in desk.chunks for reading in fresh.feed(*chunk)]
    assert [(each.timestamp_ns, each.values.tobytes()) for each in replayed] == [
        (each.timestamp_ns, each.values.tobytes()) for each in desk.readings
    ]


async def test_it_reports_an_unplug_and_reconnects(desk):
    async with desk.reading():
        await desk.more_readings(2)
        await desk.server.stop()
        await desk.until(lambda: "closed" in desk.events)
        plugged_ns = desk.now()
        assert await desk.server.start() == desk.address
        await desk.until(lambda: desk.readings[-1].timestamp_ns > plugged_ns)
        await desk.more_readings(2)
    assert desk.events[:3] == ["opened", "closed", "opened"]
    desk.assert_true_values()


async def test_it_can_be_cancelled_at_any_stage_also_with_the_device_away(desk):
    address = await desk.server.start()
    try:
        for wait_s in (0, 0, 0.001, 0.003, 0.02):
            task = asyncio.create_task(desk.driver(address).run())
            await asyncio.sleep(wait_s)
            await cancel(task)
            assert task.cancelled()
    finally:
        await desk.server.stop()
    heard = len(desk.readings)
    task = asyncio.create_task(desk.driver(address).run())
    await asyncio.sleep(0.05)
    await cancel(task)
    assert task.cancelled()
    assert len(desk.readings) == heard
