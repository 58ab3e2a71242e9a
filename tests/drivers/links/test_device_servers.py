import asyncio
import socket
import struct
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager

from drivers.errors import AddressError, LinkError
from drivers.links.serial_port import Framing, SerialLink
from tests.firmware_sim.desk import no_leaked_descriptor, now, until

EVERY_BYTE = bytes(range(256))

pytestmark = pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")  # pyserial's


@asynccontextmanager
async def device_server(scheme):
    """Echoes what it gets. For RFC 2217 it is pyserial's own server side."""
    server = SimpleNamespace(port=serial.serial_for_url("loop://"), writers=[])

    async def serve(reader, writer):
        server.writers.append(writer)
        manager = PortManager(server.port, writer) if scheme == "rfc2217" else None
        with suppress(ConnectionError):
            while data := await reader.read(4096):
                writer.write(b"".join(manager.escape(b"".join(manager.filter(data)))) if manager else data)
        writer.close()

    with no_leaked_descriptor():
        async with await asyncio.start_server(serve, "127.0.0.1", 0) as listener:
            address = f"{scheme}://127.0.0.1:{listener.sockets[0].getsockname()[1]}"
            server.link = SerialLink(address, 9600, now, Framing.parse("7e2"))
            try:
                yield server
            finally:
                await server.link.close()
                await until(lambda: all(writer.is_closing() for writer in server.writers))
                await asyncio.sleep(0)


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
async def test_every_byte_passes_and_a_reset_ends_the_link(scheme):
    async with device_server(scheme) as server:
        heard = bytearray()
        await server.link.open(lambda data, arrival_ns: heard.extend(data))
        server.link.send(EVERY_BYTE)
        await until(lambda: len(heard) >= 256)
        assert heard == EVERY_BYTE
        if scheme == "rfc2217":
            port = server.port
            assert (port.baudrate, port.bytesize, port.parity, port.stopbits, port.xonxoff) == (9600, 7, "E", 2, False)
        (writer,) = server.writers
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        writer.transport.abort()
        assert await server.link.wait_ended()


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
async def test_a_server_that_is_off_is_named_plainly(scheme):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        link = SerialLink(f"{scheme}://127.0.0.1:{unused.getsockname()[1]}", 9600, now)
        with pytest.raises(LinkError, match=": connection refused"):
            await link.open(print)


@pytest.mark.parametrize("address", ["socket://host", "rfc2217://:4001", "socket://host:99999", "socket://[::1"])
def test_an_address_without_a_host_and_a_port_is_refused(address):
    with pytest.raises(AddressError, match="needs a host and a port"):
        SerialLink(address, 9600, now)


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
async def test_raw_bytes_that_look_like_telnet_end_the_link_without_a_traceback():
    async with device_server("rfc2217") as server:
        await server.link.open(print)
        server.writers[0].write(b"\xaa\x01\xff\xf0")  # the end of an option that never began
        assert await server.link.wait_ended() == "the connection to the device server ended"
