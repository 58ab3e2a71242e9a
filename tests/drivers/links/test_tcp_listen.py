import asyncio

import pytest

from drivers.errors import LinkError
from drivers.links import make_link, tcp_listen
from firmware_sim.spare_port import spare_port
from tests.firmware_sim.desk import no_leaked_descriptor, now, until
from tests.rig.devices.pmu_desk import udp_socket


async def call(port, host):
    async with asyncio.timeout(30):
        while True:
            try:
                return await asyncio.open_connection("127.0.0.1", port, local_addr=(host, 0))
            except ConnectionRefusedError:
                await asyncio.sleep(0.005)


async def test_only_the_named_device_is_let_in():
    udp_socket("127.0.0.2").close()
    port, heard = spare_port("127.0.0.1"), []
    link = make_link(f"tcp-listen://127.0.0.1:{port}?from=127.0.0.2", now)
    opening = asyncio.create_task(link.open(lambda data, _: heard.append(data)))
    turned_away, stranger = await call(port, "127.0.0.1")
    assert await turned_away.read() == b""
    _, device = await call(port, "127.0.0.2")
    device.write(b"data")
    await opening
    await until(lambda: heard)
    for writer in (stranger, device):
        writer.close()
    assert await link.wait_ended() == "the device closed the connection"
    assert heard == [b"data"]


async def test_no_call_says_what_to_check(monkeypatch):
    monkeypatch.setattr(tcp_listen, "_CALL_TIMEOUT_S", 0.05)
    with no_leaked_descriptor(), pytest.raises(LinkError, match=r"no call .* check the destination set in the device"):
        await make_link(f"tcp-listen://127.0.0.1:{spare_port('127.0.0.1')}", now).open(print)
