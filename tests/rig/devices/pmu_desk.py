"""A PMU's table read through a driver, and sockets that stand in for devices."""

import socket
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from drivers.driver import Driver
from hil.inputs.tables import validate
from hil.rig.devices.c37118 import PmuDevice
from tests.firmware_sim.desk import EPOCH_NS, Recorder, now, running

FIRST = EPOCH_NS // 20_000_000  # the index of a report


def table(address="emulated", folder=Path(), **keys):
    return validate(PmuDevice, {"driver": "c37118", "address": address, **keys}, "lab.toml", "device.pmu", folder)


@asynccontextmanager
async def heard_from(device, address=None):
    heard = Recorder()
    heard.decoder = device.decoder()
    driver = Driver(device.link(address or device.address, now), heard.decoder, heard, now)
    await driver.connect()
    async with running(driver):
        yield heard


def udp_socket(host="127.0.0.1"):
    sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        sock.bind((host, 0))
    except OSError:
        sock.close()
        pytest.skip(f"needs {host} on loopback")
    sock.setblocking(False)
    return sock
