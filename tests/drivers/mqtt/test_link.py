"""Against a scripted broker, for what a well-behaved one never does. Its packets are built by hand from MQTT 3.1.1."""

import asyncio
import gc
import socket
from contextlib import asynccontextmanager, suppress

import pytest

from drivers.errors import LinkError
from drivers.links.endpoint import Endpoint
from drivers.mqtt.wire import connect
from tests.drivers.tables import device, listening
from tests.firmware_sim.desk import no_leaked_descriptor, now, until

CONNACK, SUBACK = b"\x20\x02\0\0", b"\x90\x03\0\x01\0"


def publish(payload, first_byte=0x30):
    body = b"\0\x01t" + (b"\0\x09" if first_byte & 0x06 else b"") + payload
    return bytes([first_byte, len(body)]) + body


@asynccontextmanager
async def scripted(*answers):
    """Answers each of the client's first packets, and then waits for it to leave. None hangs up."""
    handlers, failures = [], []
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: failures.append(context))

    async def serve(reader, writer):
        handlers.append(asyncio.current_task())
        with suppress(ConnectionError):
            for answer in answers:
                if not await reader.read(1000) or answer is None:
                    break
                writer.write(answer)
            else:
                await reader.read()
        writer.close()

    with no_leaked_descriptor():
        async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
            yield device("mqtt", f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/t", channels={"v": "Vdc:d2"})
            await asyncio.sleep(0.02)
            await asyncio.gather(*handlers)
        await asyncio.sleep(0)
    gc.collect()
    assert failures == []
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_the_retain_and_dup_flags_keep_a_message_out():
    messages = publish(b"1", 0x31) + publish(b"2", 0x3A) + publish(b"3")
    async with scripted(CONNACK, SUBACK + messages) as table, listening(table) as heard:
        await until(lambda: heard.readings)
    assert [reading.values[0] for reading in heard.readings] == [3]
    assert (heard.decoder.retained, heard.decoder.repeats) == (1, 1)


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (b"\x30\xff\xff\xff\x7f", "a message of 268435455 bytes"),
        (b"\x30\x04\0\x01\xff1", "the broker"),
        (b"\x30\x01\0", "the broker"),
        (b"\xf0\0", "the broker"),
    ],
)
async def test_a_huge_or_malformed_packet_ends_the_connection(packet, reason):
    async with scripted(CONNACK, SUBACK + publish(b"1") + packet) as table, listening(table) as heard:
        await until(lambda: heard.reasons)
    assert reason in heard.reasons[0]


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ([None], "the broker closed the connection; check that the port speaks MQTT"),
        ([CONNACK, None], "the broker closed the connection"),
        ([b"\x20\x02\0\x03"], "it refuses the connection: server unavailable"),
        ([b"\x20\x02\0\x05"], "it wants a login"),
        ([CONNACK, b"\x90\x03\0\x01\x80"], 'it refuses a subscription to "t"'),
        ([b"HTTP/1.1 400 Bad Request\r\n" * 5], "speaks MQTT"),
        ([], "no answer"),
    ],
)
async def test_a_refusal_is_explained(answers, message, monkeypatch):
    if not answers:
        monkeypatch.setattr("drivers.mqtt.client.PATIENCE_S", 0.05)
    async with scripted(*answers) as table:
        with pytest.raises(LinkError, match=message):
            await table.link(table.address, now).open(print)


async def test_opening_can_be_cancelled_at_any_step():
    async with scripted(CONNACK, SUBACK) as table:
        link = table.link(table.address, now)
        for turns in range(40):
            opening = asyncio.create_task(link.open(print))
            for _ in range(turns):
                await asyncio.sleep(0)
            opening.cancel()
            await asyncio.gather(opening, return_exceptions=True)
            await link.close()


async def test_small_packets_are_not_held_back():
    async with scripted() as table:
        with await connect(Endpoint.parse(table.address.split("/")[2], 0), None) as sock:
            assert sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
