import asyncio
import socket

import numpy as np
import pytest

from drivers.c37118 import Command, PmuDecoder, encode_command
from drivers.errors import LinkError
from firmware_sim.pmu import PhasorChannel
from firmware_sim.pmu_server import PmuServer
from tests.firmware_sim.desk import (
    PHASORS,
    make_pmu,
    no_leaked_descriptor,
    now,
    reading,
    serving,
    steady,
    until,
)


def connect(address):
    return socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])))


async def test_each_client_that_asks_gets_every_frame_and_none_early():
    server = PmuServer(make_pmu(), now)
    with no_leaked_descriptor():
        async with (
            serving(server) as address,
            reading(address, PmuDecoder(7)) as first,
            reading(address, PmuDecoder(7)) as second,
            reading(address, PmuDecoder(8)) as stranger,
        ):
            await until(lambda: min(len(first.readings), len(second.readings)) >= 10)
    assert stranger.data == b""
    for heard in (first, second):
        assert set(np.diff([each.timestamp_ns for each in heard.readings])) == {20_000_000}
        for each in heard.readings:
            assert each.values[:2] == pytest.approx(PHASORS)
            assert each.arrival_ns >= each.timestamp_ns + 2_000_000


async def test_a_restart_is_one_outage_at_the_same_address():
    server = PmuServer(make_pmu(), now)
    with no_leaked_descriptor():
        async with serving(server) as address, reading(address, PmuDecoder(7)) as heard:
            await until(lambda: heard.readings)
            await server.stop()
            await until(lambda: heard.reasons)
            before = len(heard.readings)
            await asyncio.sleep(0.2)  # so that a retry is refused
            assert await server.start() == address
            await until(lambda: len(heard.readings) > before)
    assert heard.events == ["opened", "closed", "opened"]


@pytest.mark.parametrize("turns", range(6))
async def test_stopping_while_a_client_connects_leaves_nothing_open(turns):
    with no_leaked_descriptor():
        async with serving(PmuServer(make_pmu(), now)) as address:
            client = connect(address)
            for _ in range(turns):
                await asyncio.sleep(0)
        client.close()


async def test_a_client_that_never_reads_is_dropped_and_the_others_go_on():
    channels = [PhasorChannel(f"V{n}", "V", 1) for n in range(2000)]
    server = PmuServer(make_pmu(steady([1] * 2000), channels, rate_hz=240), now)
    async with serving(server) as address:
        with connect(address) as deaf:
            deaf.sendall(encode_command(7, Command.START, 0))
            await until(lambda: len(server._connections) == 1)
            await until(lambda: len(server._connections) == 0)
        async with reading(address, PmuDecoder(7)) as heard:
            await until(lambda: heard.readings)


async def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(LinkError, match="in use"):
        await PmuServer(make_pmu(), now, port=taken.getsockname()[1]).start()
