"""Polls a meter from a thread of its own, as pyvisa blocks."""

import asyncio
import statistics
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from drivers.errors import LinkError
from drivers.interface import Deliver, Now
from drivers.links.ending import Ending
from drivers.reading import TimeSource
from drivers.scpi.dialogue import Dialogue
from drivers.scpi.program import Program
from drivers.scpi.records import Record
from drivers.scpi.visa import PURE_PYTHON, VisaSession, resource_name

_SPANS_KEPT = 9
_LONGEST_SWEEP_NS = 100_000_000
_GOLDEN_RATIO = 0.618


class PollTimes:
    """Asks so early that the middle of query and answer falls on a reporting instant. A missed instant is skipped."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._spans_ns: deque[int] = deque(maxlen=_SPANS_KEPT)
        self._index = 0

    def next_ns(self, now_ns: int) -> int:
        program = self._program
        if program.time_source is TimeSource.PPS:
            # Polls that fall at every phase of the period pin down when samples appear, and so show a slip of one.
            return now_ns + round(_GOLDEN_RATIO * min(program.period_ns, _LONGEST_SWEEP_NS))
        lead_ns = (statistics.median_low(self._spans_ns) if self._spans_ns else program.aperture_ns) // 2
        grace_ns = min(program.period_ns, _LONGEST_SWEEP_NS) // 4
        self._index = max(self._index, (now_ns + lead_ns - grace_ns) * program.rate_hz // 10**9) + 1
        return self._index * 10**9 // program.rate_hz - lead_ns

    def took(self, answer: Record) -> None:
        self._spans_ns.append(answer.answered_ns - answer.asked_ns)


class MeterLink:
    """Delivers the records of `drivers.scpi.records`. What it is sent is the command that arms the meter afresh."""

    def __init__(self, address: str, program: Program, now: Now, timeout_s: float, library: str = PURE_PYTHON) -> None:
        self._name = resource_name(address)
        self._program = program
        self._now = now
        self._timeout_s = timeout_s + 2 * program.aperture_ns / 1e9
        self._library = library
        self._ending = Ending()
        self._arming: deque[str] = deque(maxlen=1)
        self._stop = threading.Event()
        self._open: tuple[ThreadPoolExecutor, VisaSession, Dialogue] | None = None

    async def open(self, deliver: Deliver) -> None:
        await self.close()
        self._ending, self._stop = Ending(), threading.Event()
        self._arming.clear()
        loop, thread = asyncio.get_running_loop(), ThreadPoolExecutor(1, "scpi")
        session = VisaSession(self._name, self._library, self._timeout_s, self._stop)
        dialogue = Dialogue(session, self._program, self._now)
        self._open = thread, session, dialogue
        try:
            await loop.run_in_executor(thread, session.open)
            greeting = await loop.run_in_executor(thread, dialogue.begin)
        except BaseException:
            await self.close()
            raise
        thread.submit(self._poll, dialogue, greeting, deliver, loop, self._stop, self._ending)

    def send(self, data: bytes) -> None:
        self._arming.append(data.decode("ascii"))

    async def wait_ended(self) -> str:
        return await self._ending.wait()

    async def close(self) -> None:
        if self._open is None:
            return
        (thread, session, dialogue), self._open = self._open, None
        self._stop.set()
        self._ending.set("the link was closed")
        thread.submit(dialogue.end)
        closed = asyncio.wrap_future(thread.submit(session.close))
        try:
            await asyncio.shield(closed)  # a second cancellation must not call the closing off
        finally:
            thread.shutdown(wait=closed.done())

    def _poll(
        self,
        dialogue: Dialogue,
        greeting: list[Record],
        deliver: Deliver,
        loop: asyncio.AbstractEventLoop,
        stop: threading.Event,
        ending: Ending,
    ) -> None:
        def hand_over(data: bytes, arrival_ns: int) -> None:
            if not stop.is_set():
                deliver(data, arrival_ns)

        def post(records: list[Record]) -> None:
            loop.call_soon_threadsafe(hand_over, b"".join(record.encode() for record in records), self._now())

        times, reason = PollTimes(self._program), "polling has failed"
        try:
            post(greeting)
            while not stop.wait((times.next_ns(self._now()) - self._now()) / 1e9):
                if self._arming:
                    post([dialogue.arm(self._arming.pop())])
                records = dialogue.poll()
                post(records)
                times.took(records[-1])
        except LinkError as error:
            reason = str(error)
        finally:
            loop.call_soon_threadsafe(ending.set, reason)
