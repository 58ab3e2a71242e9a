import asyncio
from contextlib import suppress

import numpy as np
import pytest

from drivers.driver import Driver
from drivers.errors import LinkError
from drivers.lines import Line, LineDecoder, Status, encode_line
from drivers.links.ending import Ending
from tests.firmware_sim.desk import Recorder, running
from tests.firmware_sim.simulated_time import freeze, simulate, simulated_now

LINE = encode_line(Line(10**9, Status.LOCKED, ("v",), [1.0]))


class HandLink:
    """A link whose far end the test plays."""

    def __init__(self):
        self.attempts_s, self.sent = [], []
        self.refuses = self.hangs_up = self.is_open = False

    async def open(self, deliver):
        self.attempts_s.append(simulated_now() / 1e9)
        if self.refuses:
            raise LinkError("connection refused")
        self.deliver, self.ending, self.is_open = deliver, Ending(), True
        if self.hangs_up:
            self.ending.set("hung up")

    def say(self, data=LINE):
        if self.is_open:
            self.deliver(data, simulated_now())

    def send(self, data):
        assert self.is_open
        self.sent.append((simulated_now() / 1e9, data))

    async def wait_ended(self):
        return await self.ending.wait()

    async def close(self):
        self.is_open = False


class Talker(LineDecoder):
    """Has three commands to send, 30 ms apart, on each connection."""

    def reset(self):
        super().reset()
        self.waiting, self.due_ns = [b"stop", b"configuration", b"start"], 0

    def requests(self, now_ns):
        if not self.waiting or now_ns < self.due_ns:
            return []
        self.due_ns = now_ns + 30_000_000
        return [self.waiting.pop(0)]

    def farewell(self, now_ns):
        return [b"bye"]


def scenario(test):
    """Runs the test on simulated time, beside a running driver."""

    async def play():
        link, recorder, decoder = HandLink(), Recorder(), Talker()
        driver = Driver(link, decoder, recorder, simulated_now)
        await driver.connect()
        async with running(driver):
            await test(link, recorder, decoder)

    return lambda: simulate(play())


@scenario
async def test_a_reading_reaches_the_listener_within_the_links_callback(link, recorder, decoder):
    link.say()
    assert recorder.events == ["opened"]
    assert len(recorder.readings) == 1


@scenario
async def test_the_handshakes_commands_keep_their_spacing(link, recorder, decoder):
    await asyncio.sleep(1)
    times_s, commands = zip(*link.sent, strict=True)
    assert commands == (b"stop", b"configuration", b"start")
    assert all(0.03 <= gap_s < 0.045 for gap_s in np.diff(times_s))


@scenario
async def test_a_request_follows_at_once_on_bytes_that_gave_no_reading(link, recorder, decoder):
    await asyncio.sleep(2)
    decoder.waiting = [b"again"]
    link.say(b"?")
    assert link.sent[-1][1] == b"again"


@scenario
async def test_an_outage_is_told_once_while_retries_back_off(link, recorder, decoder):
    link.say()
    link.refuses = True
    link.ending.set("unplugged")
    await asyncio.sleep(10)
    assert np.diff(link.attempts_s)[:7] == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6, 2, 2], abs=1e-3)
    link.refuses = False
    await asyncio.sleep(2)
    link.say()
    assert recorder.events == ["opened", "closed", "opened"]
    assert recorder.reasons == ["unplugged"]
    link.ending.set("unplugged again")
    await asyncio.sleep(0.11)
    assert link.is_open


@scenario
async def test_a_device_that_accepts_and_hangs_up_is_one_outage(link, recorder, decoder):
    link.hangs_up = True
    link.ending.set("hung up")
    await asyncio.sleep(10)
    assert recorder.events == ["opened", "closed"]
    assert 5 < len(link.attempts_s) < 12


@scenario
async def test_half_a_line_does_not_outlive_its_connection(link, recorder, decoder):
    link.say(LINE[:10])
    link.ending.set("unplugged")
    await asyncio.sleep(1)
    link.say(LINE[10:])
    assert not recorder.readings


@scenario
async def test_a_long_silence_is_a_dead_link_and_says_why(link, recorder, decoder):
    await asyncio.sleep(4.9)
    assert not recorder.reasons
    await asyncio.sleep(0.5)
    assert recorder.reasons[0].startswith("silent for 5 s: no byte has come")
    assert len(link.attempts_s) == 2


@scenario
async def test_a_link_whose_bytes_make_no_reading_is_given_up_and_opened_again(link, recorder, decoder):
    link.say()
    while len(link.attempts_s) == 1 and simulated_now() / 1e9 - link.attempts_s[0] < 60:
        link.say(b"the output of another program, which has taken the port\n")
        await asyncio.sleep(0.05)
    assert recorder.reasons == ["no reading for 5 s"]
    link.say()
    assert len(recorder.readings) == 2


@scenario
async def test_our_own_freeze_is_not_the_devices_silence(link, recorder, decoder):
    await asyncio.sleep(1)
    freeze(600)
    await asyncio.sleep(1)
    assert recorder.events == ["opened"]


@scenario
async def test_a_slow_device_is_given_several_of_its_periods(link, recorder, decoder):
    for _ in range(10):
        await asyncio.sleep(12)
        link.say()
    attempts = len(link.attempts_s)
    assert attempts <= 3
    await asyncio.sleep(47)
    assert len(link.attempts_s) == attempts
    await asyncio.sleep(2)
    assert len(link.attempts_s) == attempts + 1


def test_cancelling_says_farewell_and_closes_without_an_outage():
    async def play():
        link, recorder = HandLink(), Recorder()
        async with running(Driver(link, Talker(), recorder, simulated_now)):
            await asyncio.sleep(1)
        await asyncio.sleep(1)
        assert (link.sent[-1][1], link.is_open, recorder.events) == (b"bye", False, ["opened"])
        assert len(asyncio.all_tasks()) == 1

    simulate(play())


@pytest.mark.parametrize("method", ["opened", "received", "closed"])
def test_the_listeners_exception_comes_out_of_run(method):
    async def play():
        link, recorder = HandLink(), Recorder()
        setattr(recorder, method, lambda *_: 1 / 0)
        asyncio.get_running_loop().call_later(1, link.say)
        with pytest.raises(ZeroDivisionError):
            await Driver(link, LineDecoder(), recorder, simulated_now).run()
        assert not link.is_open

    simulate(play())


async def test_a_cancellation_that_the_links_library_swallows_still_ends_the_driver():
    class Swallowing:
        closed = False

        async def open(self, deliver):
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()

        async def close(self):
            self.closed = True

    link = Swallowing()
    task = asyncio.create_task(Driver(link, LineDecoder(), None, int).run())
    await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    assert (task.cancelled(), link.closed) == (True, True)
