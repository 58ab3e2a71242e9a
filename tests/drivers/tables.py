"""Devices made from their rig keys, and drivers that listen to them."""

from contextlib import asynccontextmanager
from fractions import Fraction
from pathlib import Path

from drivers.driver import Driver
from hil.rig.load import read_device
from tests.firmware_sim.desk import Recorder, now, running


def device(driver, address="emulated", **keys):
    return read_device({"driver": driver, "address": address, **keys}, "lab.toml", "device.dut", Path(), Fraction(50))


@asynccontextmanager
async def listening(table, address=None):
    """Yields a Recorder, which also has the decoder."""
    recorder = Recorder()
    recorder.decoder = table.decoder()
    driver = Driver(table.link(address or table.address, now), recorder.decoder, recorder, now)
    await driver.connect()
    async with running(driver):
        yield recorder


def feed_in_pieces(decoder, data, size):
    return [each for start in range(0, len(data), size) for each in decoder.feed(data[start : start + size], 0)]
