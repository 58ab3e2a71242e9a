import asyncio
import io
import os
import termios
import threading
import tty
from contextlib import asynccontextmanager
from unittest.mock import Mock

import pytest
import serial

from drivers.errors import LinkError
from drivers.links import make_link
from drivers.links.serial_port import Framing, SerialLink
from tests.firmware_sim.desk import no_leaked_descriptor, now, until

EVERY_BYTE = bytes(range(256))


@pytest.fixture(params=["descriptor", "thread"])
def _either_pump(request, monkeypatch):
    if request.param == "thread":
        monkeypatch.setattr(serial.Serial, "fileno", io.RawIOBase.fileno)
    yield
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("/dev/")]


@asynccontextmanager
async def port():
    with no_leaked_descriptor():
        ours, theirs = os.openpty()
        with os.fdopen(ours, "r+b", buffering=0) as device, os.fdopen(theirs, "rb", buffering=0):
            link = make_link(os.ttyname(theirs), now)
            try:
                yield link, device
            finally:
                await link.close()
                await link.close()


async def listen(link):
    heard = bytearray()
    await link.open(lambda data, arrival_ns: heard.extend(data))
    return heard


@pytest.mark.usefixtures("_either_pump")
async def test_every_byte_passes_unchanged_both_ways():
    async with port() as (link, device):
        heard = await listen(link)
        device.write(EVERY_BYTE)
        await until(lambda: len(heard) >= 256)
        assert heard == EVERY_BYTE
        link.send(EVERY_BYTE)
        await link.close()
        sent = b""
        while len(sent) < 256:
            sent += device.read(256)
        assert sent == EVERY_BYTE


@pytest.mark.usefixtures("_either_pump")
async def test_an_unplug_ends_the_link():
    async with port() as (link, device):
        await listen(link)
        device.close()
        assert "unplugged" in await link.wait_ended()
        link.send(b"harmless")


async def test_stale_input_is_dropped_on_opening():
    async with port() as (link, device):
        tty.setraw(device)
        device.write(b"stale")
        heard = await listen(link)
        device.write(b"fresh")
        await until(lambda: heard.endswith(b"fresh"))
        assert heard == b"fresh"


async def test_a_port_in_use_is_refused():
    async with port() as (link, _):
        await listen(link)
        with pytest.raises(LinkError, match="in use"):
            await listen(make_link(link.name, now))


async def test_cancelling_an_opening_releases_the_port():
    async with port() as (link, _):
        opening = asyncio.create_task(listen(link))
        await asyncio.sleep(0)
        opening.cancel()
        with pytest.raises(asyncio.CancelledError):
            await opening
        await listen(link)


async def test_a_missing_port_and_a_plain_file_are_told_apart(tmp_path):
    path = tmp_path / "ttyUSB0"
    with no_leaked_descriptor():
        with pytest.raises(LinkError, match="no such port"):
            await listen(make_link(str(path), now))
        path.touch()
        with pytest.raises(LinkError, match="not a serial port"):
            await listen(make_link(str(path), now))


async def test_a_byte_of_the_wrong_parity_is_not_passed_as_good():
    """A pty cannot damage a byte, so this reads the flags that make the kernel replace one."""
    async with port() as (link, device):
        _, *others = termios.tcgetattr(device)
        termios.tcsetattr(device, termios.TCSANOW, [termios.IGNPAR | termios.BRKINT, *others])
        checking = SerialLink(link.name, 9600, now, Framing.parse("7E1"))
        await listen(checking)
        flags = termios.tcgetattr(device)[0]
        await checking.close()
    assert flags & (termios.INPCK | termios.IGNPAR | termios.PARMRK | termios.BRKINT) == termios.INPCK


@pytest.mark.parametrize("baud", [1, 14400, 250_000, 2**31 - 1])
async def test_an_odd_baud_rate_is_set(baud):
    async with port() as (link, device):
        link.baud = baud
        heard = await listen(link)
        device.write(b"1")
        await until(lambda: heard)


@pytest.mark.parametrize(
    ("call", "error"),
    [("termios.tcsetattr", termios.error(22, "Invalid argument")), ("fcntl.ioctl", OSError(22, "Invalid argument"))],
)
async def test_settings_that_the_port_refuses_are_named(call, error, monkeypatch):
    async with port() as (link, _):
        link.baud = 250_000
        with monkeypatch.context() as patch:
            patch.setattr(call, Mock(side_effect=error))
            with pytest.raises(LinkError, match=r": it does not take 250000 baud with 8N1$"):
                await listen(link)
