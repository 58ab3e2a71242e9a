"""Drives a session on the real clock: links to the devices, and one timer."""

import asyncio
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import asdict
from typing import ClassVar

from drivers.driver import Driver
from drivers.errors import LinkError
from firmware_sim.timer import Timer
from hil.bench.emulator_process import EmulatorProcess
from hil.bench.emulators import Emulation
from hil.bench.playback import Playback
from hil.bench.publishing import publishing
from hil.bench.recordings import Recordings
from hil.bench.session import Parts, Session
from hil.bench.stated_start import keeps_host_time, wait_for_lead_in
from hil.errors import BenchError
from hil.loop.clock import RealClock
from hil.loop.host_clock import ask_host_clock, worst_of
from hil.rig.rig import Rig

_SWITCH_INTERVAL_S = 0.0002


async def run_real(
    parts: Parts, emulation: Emulation, recordings: Recordings, emulators: EmulatorProcess | None
) -> None:
    rig = parts.rig
    await wait_for_lead_in(rig, parts.stop, parts.watch)
    host_before, host_time = await asyncio.to_thread(ask_host_clock), RealClock.reading()
    parts.recorder.batch.facts["host_clock"] = asdict(host_before)

    def announce(start_ns: int) -> None:
        gc.freeze()  # what the devices' configurations have added
        emulation.stage.start_ns = start_ns
        if emulators is not None:
            emulators.announce(start_ns)

    def note_unpublished(text: str) -> None:
        parts.recorder.batch.facts["unpublished"] = text

    async with AsyncExitStack() as stack:
        stack.enter_context(_QuietInterpreter.held())
        clock = RealClock.reading(None if keeps_host_time(rig) else recordings.begin_ns)
        outputs = await stack.enter_async_context(publishing(rig, clock.now_ns, note_unpublished))
        addresses = {number: device.address for number, device in enumerate(rig.devices) if device.is_real}
        if emulators is not None:
            addresses |= await asyncio.to_thread(emulators.serve, clock)
        begin_ns = clock.now_ns()
        session = Session(parts, clock, begin_ns, recordings.last_stamps_ns, announce)
        session.outputs = outputs
        if emulators is not None:
            session.emulators_were_behind = emulators.was_behind
        playback = Playback(recordings.sources(begin_ns), session.ports, clock)
        ticker = _Ticker(session, playback, clock, emulators.require_alive if emulators else lambda: None)
        tasks = [asyncio.create_task(_drive(rig, n, address, session, clock)) for n, address in addresses.items()]
        try:
            done, _ = await asyncio.wait([ticker.finished, *tasks], return_when=asyncio.FIRST_COMPLETED)
            for each in done:
                each.result()
        finally:
            ticker.stop()
            playback.close()
            session.take_stock()
            for task in tasks:
                task.cancel()
            await asyncio.gather(ticker.finished, *tasks, return_exceptions=True)
    step_ns = RealClock.reading().offset_ns - host_time.offset_ns
    host_after = await asyncio.to_thread(ask_host_clock)
    parts.recorder.batch.facts["host_clock"] = asdict(worst_of(host_before, host_after, step_ns))


async def _drive(rig: Rig, device: int, address: str, session: Session, clock: RealClock) -> None:
    port = session.ports[device]
    link = rig.devices[device].link(address, clock.now_ns)
    period_s = float(1 / rig.feeds[device].rate_hz)
    driver = Driver(link, port.decoder, port, clock.now_ns, period_s, rig.devices[device].is_stream)
    try:
        if not rig.devices[device].is_outside:  # that may not listen until it has been fed; `run` keeps trying
            await driver.connect()
    except LinkError as error:
        raise BenchError(f"{rig.place(device)}: {error}") from None
    await driver.run()


class _Ticker:
    """Wakes the session when it asks to be, and plays the captures in between."""

    def __init__(self, session: Session, playback: Playback, clock: RealClock, check: Callable[[], None]) -> None:
        self._session = session
        self._playback = playback
        self._clock = clock
        self._check = check
        self._loop = asyncio.get_running_loop()
        self.finished: asyncio.Future[None] = self._loop.create_future()
        self._armed_ns = 0
        self._timer = Timer(clock.now_ns, self._wake)
        self._acting = self._loop.call_later(0, self._wake)
        session.wake_sooner = self._wake_sooner

    def stop(self) -> None:
        self._timer.close()
        self._acting.cancel()
        self._armed_ns = 0
        self.finished.cancel()

    def _wake_sooner(self) -> None:
        if self._session.wake_ns < self._armed_ns:
            self._arm()

    def _arm(self) -> None:
        self._armed_ns = self._playback.next_ns(self._session.wake_ns)
        self._timer.set(self._armed_ns)

    def _wake(self) -> None:
        # `call_later` runs after the loop has polled its sockets. So by then, all that had arrived by now
        # is read, even if the process was frozen just before: a stall cannot make a device look absent.
        self._armed_ns = 0
        self._acting = self._loop.call_later(0, self._act, self._clock.now_ns())

    def _act(self, heard_until_ns: int) -> None:
        try:
            self._playback.play(heard_until_ns)
            self._check()
            self._session.advance(heard_until_ns)
        except Exception as error:
            self.finished.set_exception(error)
            return
        if self._session.done:
            self.finished.set_result(None)
        else:
            self._arm()


class _QuietInterpreter:
    """Keeps full garbage collections, and other threads' turns at the interpreter, short during runs."""

    _runs: ClassVar[int] = 0
    _interval_s: ClassVar[float] = 0.0

    @classmethod
    @contextmanager
    def held(cls) -> Iterator[None]:
        if cls._runs == 0:
            cls._interval_s = sys.getswitchinterval()
            sys.setswitchinterval(_SWITCH_INTERVAL_S)
        cls._runs += 1
        gc.freeze()
        try:
            yield
        finally:
            cls._runs -= 1
            if cls._runs == 0:
                sys.setswitchinterval(cls._interval_s)
                gc.unfreeze()
