"""Against a scripted broker, for what a well-behaved one never does. Its packets are built by hand from MQTT 3.1.1."""

import asyncio
import gc
import itertools
import re
import socket
import time
from contextlib import asynccontextmanager, suppress

import aiomqtt
import pytest

from drivers.errors import AddressError, LinkError
from drivers.links.endpoint import Endpoint
from drivers.mqtt.client import Subscriber
from drivers.mqtt.wire import connect
from hil.errors import InputError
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
        (b"\x30\x04\0\x01\xff1", "the broker broke the rules of MQTT"),
        (b"\x30\x01\0", "the broker broke the rules of MQTT"),
        (b"\xf0\0", "the broker broke the rules of MQTT"),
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
        ([b"\x20\x02\0\x01"], "check that the port speaks MQTT 3.1.1"),
        ([b"\x20\x02\0\x02"], "it refuses the connection: client identifier not valid"),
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


async def test_a_broker_that_answers_no_ping_is_named(monkeypatch):
    async with scripted(CONNACK, SUBACK) as table:
        link = table.link(table.address, now)
        await link.open(print)
        minutes = itertools.count(time.monotonic(), 60)
        monkeypatch.setattr("paho.mqtt.client.time_func", lambda: next(minutes))
        assert await link.wait_ended() == "the broker did not answer a ping within 10 s"
        await link.close()


async def test_an_empty_message_is_a_bad_frame_and_the_next_is_read():
    async with scripted(CONNACK, SUBACK + publish(b"") + publish(b"3")) as table, listening(table) as heard:
        await until(lambda: heard.readings)
    assert (heard.decoder.counts.bad_frames, heard.readings[0].values[0]) == (1, 3)


async def test_closing_does_not_wait_for_a_broker_that_reads_nothing():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        theirs.sendall(CONNACK)
        client = Subscriber(ours, None, None, print, lambda reason: None)
        await client.log_in()
        connect_packet = theirs.recv(1000)
        for _ in range(10_000):
            if not client.is_backed_up:
                client.publish_now("t", bytes(10_000))
                await asyncio.sleep(0)
        assert client.is_backed_up
        await client.hang_up()
        await until(lambda: asyncio.all_tasks() == {asyncio.current_task()})
        assert ours.fileno() == -1
    # A clean session, a keep-alive of 10 s, and a name that every broker must take (MQTT 3.1.1, 3.1.3.1).
    assert re.fullmatch(rb"\x10.\0\x04MQTT\x04\x02\0\x0a\0.[0-9a-zA-Z]{1,23}", connect_packet, re.DOTALL)


async def test_the_private_names_that_the_client_leans_on_are_there():
    """If this fails, mend drivers/mqtt/client.py before the bounds in pyproject.toml are widened."""
    client = aiomqtt.Client("unused")
    assert "_client_connect" in aiomqtt.Client.__aenter__.__code__.co_names
    assert "_create_socket" in client._client.reconnect.__code__.co_names
    assert asyncio.isfuture(client._connected)
    assert asyncio.isfuture(client._disconnected)
    assert client._pending_subscribes == {}


def test_a_shared_subscription_is_refused():
    with pytest.raises(InputError, match="only some of the messages"):
        device("mqtt", "mqtt://127.0.0.1", topic="$share/lab/dc2", channels={"v": "Vdc:d2"})


def test_a_login_longer_than_mqtt_can_carry_is_refused(monkeypatch):
    monkeypatch.setenv("LAB_USER", "µ" * 40_000)
    table = device("mqtt", "mqtt://127.0.0.1/t", username_env="LAB_USER")
    with pytest.raises(AddressError, match="username_env names holds more than 65535 bytes"):
        table.link(table.address, now)
