"""The bytes are those of the examples in the Modbus Application Protocol Specification V1.1b3, 6.3 and 6.4."""

import asyncio
from contextlib import asynccontextmanager, suppress

import numpy as np
import pytest

from drivers.errors import AddressError
from tests.drivers.tables import device, listening
from tests.firmware_sim.desk import no_leaked_descriptor, now, until

pytest.importorskip("pymodbus")

EXAMPLES = {"03 006b 0003": "03 06 022b 0000 0064", "04 0008 0001": "04 02 000a"}
REPLIES = {bytes.fromhex(request): bytes.fromhex(reply) for request, reply in EXAMPLES.items()}
CHANNELS = dict.fromkeys(["40108", "40109", "40110", "30009"], "P:5")


def answer(request):
    reply = REPLIES[request[7:]]
    return request[:4] + (1 + len(reply)).to_bytes(2) + request[6:7] + reply


@asynccontextmanager
async def scripted(respond, **keys):
    """A device that sends what `respond` makes of each request, a byte at a time."""
    requests, handlers = [], []

    async def serve(reader, writer):
        handlers.append(asyncio.current_task())
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                requests.append(await reader.readexactly(12))
                for byte in respond(requests[-1]):
                    writer.write(bytes([byte]))
                    await writer.drain()
                    await asyncio.sleep(0)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        address = f"modbus://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with listening(device("modbus", address, unit=17, channels=CHANNELS, **keys)) as heard:
            yield heard, requests
        await asyncio.gather(*handlers)


async def test_the_specifications_examples_are_asked_and_read_and_nothing_else_is_sent():
    async with scripted(answer) as (heard, requests):
        await until(lambda: len(heard.readings) >= 3)
    assert heard.readings[0].values.tolist() == [555, 0, 100, 10]
    assert {request[2:] for request in requests} == {bytes.fromhex(f"0000 0006 11 {each}") for each in EXAMPLES}
    assert len({request[:2] for request in requests}) == len(requests)


async def test_scans_never_outrun_the_rate():
    async with scripted(answer, rate=20) as (heard, _):
        await until(lambda: len(heard.readings) >= 6)
    periods = [(reading.arrival_ns + 1_000_000) // 50_000_000 for reading in heard.readings[1:]]
    assert (np.diff(periods) >= 1).all()


async def test_a_reply_to_another_request_is_not_taken():
    def stale_first(request):
        return b"\xff\xf0" + answer(request)[2:-1] + b"\x77" + answer(request)

    async with scripted(stale_first) as (heard, _):
        await until(lambda: heard.readings)
    assert heard.readings[0].values.tolist() == [555, 0, 100, 10]


@pytest.mark.parametrize(
    ("first_answer", "reason"),
    [
        (lambda good: b"", "unit 17 did not answer for holding registers 107 to 109 (numbered 40108 to 40110)"),
        (lambda good: good[:-1], "did not answer"),
        (lambda good: b"HTTP/1.1 400 Bad Request\r\n", "not Modbus TCP"),
        (lambda good: good[:4] + b"\xff\xff" + good[6:], "not Modbus TCP"),
        (lambda good: good[:6] + b"\x02" + good[7:], "unit 2 answered in place of unit 17"),
    ],
)
async def test_a_timeout_or_a_foreign_answer_is_an_outage_and_scans_resume(first_answer, reason):
    changes = [first_answer]

    def respond(request):
        return (changes.pop() if changes else bytes)(answer(request))

    with no_leaked_descriptor():
        async with scripted(respond, timeout="300 ms") as (heard, _):
            await until(lambda: heard.readings)
    assert heard.events[:3] == ["opened", "closed", "opened"]
    assert reason in heard.reasons[0]
    assert heard.readings[0].values.tolist() == [555, 0, 100, 10]


@pytest.mark.parametrize(
    "address", ["tcp://127.0.0.1:502", "modbus://", "modbus://127.0.0.1:0", "modbus://127.0.0.1/7"]
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(AddressError, match="not a Modbus TCP address"):
        device("modbus", address).link(address, now)


@pytest.mark.parametrize("reply", ["03 04 022b 0000", "03 06 022b 0000", "04 06 022b 0000 0064", "83 06"])
async def test_a_short_or_refused_reply_leaves_out_its_own_values_alone(reply):
    changes = [bytes.fromhex(reply), None, None]

    def respond(request):
        if changed := changes and changes.pop():
            return request[:4] + (1 + len(changed)).to_bytes(2) + request[6:7] + changed
        return answer(request)

    async with scripted(respond) as (heard, _):
        await until(lambda: len(heard.readings) >= 3)
    np.testing.assert_equal(heard.readings[1].values.real, [np.nan, np.nan, np.nan, 10])
    assert heard.readings[2].values.tolist() == [555, 0, 100, 10]
