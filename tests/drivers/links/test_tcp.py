import asyncio
import socket
import sys
import time
from contextlib import asynccontextmanager

import pytest

from drivers.errors import LinkError
from drivers.links import make_link, tcp
from tests.firmware_sim.desk import no_leaked_descriptor, now, until


@asynccontextmanager
async def connected(host="127.0.0.1", family=socket.AF_INET):
    with no_leaked_descriptor(), socket.create_server((host.strip("[]"), 0), family=family) as server:
        link, heard = make_link(f"tcp://{host}:{server.getsockname()[1]}", now), []
        await link.open(lambda data, arrival_ns: heard.append((data, arrival_ns)))
        with server.accept()[0] as device:
            device.settimeout(30)
            device.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            try:
                yield link, device, heard
            finally:
                await link.close()
                await link.close()


@pytest.mark.parametrize("watches_descriptors", [True, False])
async def test_bytes_pass_both_ways_until_the_device_hangs_up(watches_descriptors, monkeypatch):
    def cannot(*_):
        raise NotImplementedError

    if not watches_descriptors:
        monkeypatch.setattr(asyncio.get_running_loop(), "add_reader", cannot)
    async with connected() as (link, device, heard):
        link.send(b"start")
        assert device.recv(100) == b"start"
        device.sendall(b"data")
        device.close()
        assert await link.wait_ended() == "the device closed the connection"
        assert [data for data, _ in heard] == [b"data"]
        link.send(b"too late, and harmless")


async def test_ipv6_works():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("needs IPv6 on loopback")
    async with connected("[::1]", socket.AF_INET6) as (link, device, _):
        link.send(b"start")
        assert device.recv(100) == b"start"


@pytest.mark.skipif(sys.platform != "linux", reason="needs kernel receive timestamps")
async def test_arrival_is_when_the_bytes_came_and_not_when_they_were_read():
    async with connected() as (_, device, heard):
        # The kernel turns stamping on a little after it is asked to.
        for _ in range(20):
            heard.clear()
            sent_ns = now()
            device.sendall(b"data")
            time.sleep(0.02)
            unread_ns = now()
            await until(lambda: heard)
            if heard[0][1] < unread_ns:
                break
        assert sent_ns <= heard[0][1] < unread_ns


async def test_a_device_that_never_reads_ends_the_link_and_blocks_nothing():
    async with connected() as (link, _, _):
        for _ in range(100):
            link.send(bytes(1 << 20))
        assert "does not read" in await link.wait_ended()


async def test_a_refused_connection_says_so():
    with no_leaked_descriptor(), socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="connection refused"):
            await make_link(f"tcp://127.0.0.1:{not_listening.getsockname()[1]}", now).open(print)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a full backlog to go unanswered")
async def test_a_device_that_does_not_answer_times_out(monkeypatch):
    monkeypatch.setattr(tcp, "_CONNECT_TIMEOUT_S", 0.05)
    with (
        no_leaked_descriptor(),
        socket.create_server(("127.0.0.1", 0), backlog=0) as server,
        socket.create_connection(server.getsockname()),
        pytest.raises(LinkError, match="no answer within"),
    ):
        await make_link(f"tcp://127.0.0.1:{server.getsockname()[1]}", now).open(print)
