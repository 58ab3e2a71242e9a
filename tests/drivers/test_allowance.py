"""A device that floods is hung up on before its bytes cost anything, and one with a backlog is not."""

import asyncio

import pytest

from drivers.allowance import BURST_FRAMES, MOST_OPENING_BYTES
from drivers.driver import Driver
from drivers.lines import LineDecoder
from tests.drivers.test_driver import LINE, HandLink
from tests.firmware_sim.desk import Recorder, running
from tests.firmware_sim.simulated_time import freeze, simulate, simulated_now


def play(script, good_frames=100, rate_hz=50, is_stream=True):
    """The script takes over from a device that has behaved."""
    link, recorder, decoder = HandLink(), Recorder(), LineDecoder()

    async def scene():
        driver = Driver(link, decoder, recorder, simulated_now, 1 / rate_hz, is_stream)
        await driver.connect()
        async with running(driver):
            await steadily(link, LINE, good_frames)
            await script(link)
            await asyncio.sleep(0.01)

    simulate(scene())
    return recorder, decoder.counts


async def steadily(link, data, count, period_s=0.02):
    for _ in range(count):
        await asyncio.sleep(period_s)
        link.say(data)


@pytest.mark.parametrize("data", [LINE, LINE * 1500, b"7" * 4096, b"$" * 4096, b"?"], ids=len)
def test_a_flood_is_cut_off_within_a_burst_and_named(data):
    recorder, counts = play(lambda link: steadily(link, data, 5000, 1e-6))
    assert len(recorder.reasons) == 1
    assert recorder.reasons[0].startswith("it floods: over 2400 frames or ")
    assert counts.frames + counts.skipped_bytes / len(LINE) <= 100 + 1.1 * BURST_FRAMES + 48


def test_a_lasting_flood_gets_one_burst_a_try_and_the_device_is_read_again_when_it_ends():
    async def script(link):
        await steadily(link, LINE * 100, 9000, 0.001)
        await asyncio.sleep(2)
        await steadily(link, LINE, 10)

    recorder, counts = play(script)
    assert recorder.events == ["opened", "closed"] * 5 + ["opened"]
    assert counts.frames <= 100 + 5 * (BURST_FRAMES + 50) + 10


@pytest.mark.parametrize("frames_a_read", [1, 1500])
def test_the_backlog_after_a_stall_is_no_flood(frames_a_read):
    async def script(link):
        freeze(60)
        await steadily(link, LINE * frames_a_read, 3000 // frames_a_read, 1e-5)

    recorder, counts = play(script)
    assert (recorder.reasons, counts.frames) == ([], 3100)


def test_the_credit_of_a_gap_does_not_last():
    async def script(link):
        freeze(2)
        await steadily(link, LINE, 150)
        link.say(LINE * 1000)

    recorder, counts = play(script)
    assert (len(recorder.reasons), counts.frames) == (1, 250)


@pytest.mark.parametrize(("rate_hz", "sent_hz", "floods"), [(10, 2000, False), (10, 5000, True), (1000, 5000, False)])
def test_the_limit_follows_the_stated_rate(rate_hz, sent_hz, floods):
    recorder, _ = play(lambda link: steadily(link, LINE, 2000, 1 / sent_hz), rate_hz=rate_hz)
    assert bool(recorder.reasons) == floods


def test_a_port_that_is_read_byte_by_byte_is_no_flood():
    async def script(link):
        for byte in LINE * 100:
            await steadily(link, bytes([byte]), 1, 10 / 115200)

    recorder, counts = play(script)
    assert (recorder.reasons, counts.frames) == ([], 200)


def test_one_message_of_the_largest_size_is_no_flood():
    recorder, _ = play(lambda link: steadily(link, b"x" * 66_000, 1), is_stream=False)
    assert recorder.reasons == []


def test_a_device_that_never_gives_a_reading_is_cut_off_with_the_decoders_advice():
    recorder, _ = play(lambda link: steadily(link, b"7" * 2**20, 40, 1e-3), good_frames=0)
    assert recorder.reasons[0].startswith(
        f"it floods: 16 MB came with no reading: {MOST_OPENING_BYTES} bytes have come"
    )
