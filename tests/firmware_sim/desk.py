"""Devices, a listener and waits that the tests of drivers and emulators share."""

import asyncio
import cmath
import gc
import time
from contextlib import asynccontextmanager, contextmanager, suppress

import numpy as np
import psutil

from drivers.driver import Driver
from drivers.links import make_link
from firmware_sim.clock import DeviceClock
from firmware_sim.front_end import FrontEnd
from firmware_sim.interface import Sample
from firmware_sim.pmu import PhasorChannel, PhasorPmu
from firmware_sim.sampler import Acquisition
from firmware_sim.sensor import Sensor

EPOCH_NS = 1_767_225_600 * 10**9
PHASORS = [cmath.rect(132_790.0, 0.5), cmath.rect(412.5, -2.0)]
_OFFSET_NS = EPOCH_NS - time.monotonic_ns()  # far from the host's clock, as in a run with captures


def now():
    return time.monotonic_ns() + _OFFSET_NS


def steady(values, frequency_hz=50.02, rocof_hz_s=0.25):
    return lambda time_ns: Sample(np.array(values, complex), frequency_hz, rocof_hz_s)


def make_pmu(signal=None, channels=None, **changes):
    settings = {"idcode": 7, "station": "BUS 5", "nominal_hz": 50, "rate_hz": 50, "latency_ns": 2_000_000}
    settings |= {"clock": DeviceClock(), "rng": np.random.default_rng(1)}
    channels = channels or [PhasorChannel("V BUS5", "V", 200e3), PhasorChannel("I LINE2", "A", 1e3)]
    return PhasorPmu(channels, signal or steady(PHASORS), **settings | changes)


def make_front_end(signal=None, sensors=None, **changes):
    settings = {"rate_hz": 50, "latency_ns": 1_000_000, "baud": 115200}
    settings |= {"clock": DeviceClock(), "rng": np.random.default_rng(1)}
    sensors = {"divider": Sensor(40_000), "shunt": Sensor(-500)} if sensors is None else sensors
    settings |= changes
    baud = settings.pop("baud")
    return FrontEnd(Acquisition(sensors, signal or steady([400e3, 1250]), **settings), baud)


class Recorder:
    def __init__(self):
        self.events, self.reasons, self.readings, self.data = [], [], [], b""

    def opened(self):
        self.events.append("opened")

    def received(self, data, arrival_ns, readings):
        self.data += data
        self.readings += readings

    def closed(self, reason):
        self.events.append("closed")
        self.reasons.append(reason)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)


@asynccontextmanager
async def running(driver):
    task = asyncio.create_task(driver.run())
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@asynccontextmanager
async def reading(address, decoder):
    recorder = Recorder()
    driver = Driver(make_link(address, now), decoder, recorder, now)
    await driver.connect()
    async with running(driver):
        yield recorder


@asynccontextmanager
async def serving(server):
    try:
        yield await server.start()
    finally:
        await server.stop()


async def unplug_and_hear_again(server, address, heard):
    await until(lambda: heard.readings)
    await server.stop()
    await until(lambda: heard.reasons)
    before = len(heard.readings)
    assert await server.start() == address
    await until(lambda: len(heard.readings) > before)


@contextmanager
def no_leaked_descriptor():
    gc.collect()
    before = psutil.Process().num_fds()
    yield
    assert psutil.Process().num_fds() == before
