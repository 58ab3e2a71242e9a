"""Drives a session with the traffic of a record."""

import asyncio
from collections.abc import Iterator

from hil.bench.session import Parts, Session
from hil.loop.clock import VirtualClock
from hil.results.record import Record
from hil.results.traffic import DATA, EMULATORS_BEHIND, TICK, Rereader

_EVENTS_A_TURN = 1000
_LONGEST_SILENCE_NS = 86_400 * 10**9  # a simulated clock would take hours to cross a gap of years
_AS_READ = "SELECT device, time_ns, event, position, data, time_ns FROM traffic WHERE {} ORDER BY id"
# A stalled bench reads one device's backlog after another's. Here they take turns, each in its own order.
_AS_ARRIVED = """
    SELECT device, time_ns, event, position, data, max(time_ns) OVER (PARTITION BY device ORDER BY id) AS played_ns
    FROM traffic WHERE (device NOT NULL OR event = 'emulators-behind') AND {} ORDER BY played_ns, id
"""


class Player:
    def __init__(self, record: Record, parts: Parts, end_index: int) -> None:
        self._record = record
        self._start_id, self._begin_ns = record.rows("SELECT id, time_ns FROM traffic WHERE event = 'start'")[0]
        (heard_ns,) = record.rows(f"SELECT max(time_ns) FROM traffic WHERE id < {self._start_id}")[0]
        if abs(self._begin_ns - heard_ns) > _LONGEST_SILENCE_NS:
            raise ValueError("its start is far from its warm-up")
        self._clock = VirtualClock(self._begin_ns)
        last_stamps_ns = dict.fromkeys(range(len(parts.rig.devices)), parts.rig.cadence.time_ns(end_index - 1))
        self._session = Session(parts, self._clock, self._begin_ns, last_stamps_ns, lambda start_ns: None)
        self._rereaders = [Rereader(port.decoder) for port in self._session.ports]

    def warm_up(self) -> None:
        """It ends when the recorded one did, so it comes to the same first instant and the same delay."""
        for *event, _ in self._record.stream(_AS_READ.format(f"id < {self._start_id}")):
            self._deliver(*event)
        self._session.advance(self._begin_ns)

    async def play(self, *, following: bool) -> None:
        """`following` looks at the time when the recorded run did. Otherwise the session wakes when it asks to."""
        try:
            for count, _ in enumerate(self._steps(following)):
                if count % _EVENTS_A_TURN == 0:
                    await asyncio.sleep(0)
        finally:
            self._session.take_stock()

    def _steps(self, following: bool) -> Iterator[None]:
        session, clock = self._session, self._clock
        query = (_AS_READ if following else _AS_ARRIVED).format(f"id > {self._start_id}")
        for device, time_ns, event, position, data, played_ns in self._record.stream(query):
            while not following and not session.done and session.wake_ns < played_ns:
                self._wake()
                yield
            if session.done:
                return
            clock.wait_until(played_ns)
            if event == TICK:
                session.advance(time_ns)
            elif event == EMULATORS_BEHIND:
                session.excuse_emulators(time_ns)
            else:
                self._deliver(device, time_ns, event, position, data)
            yield
        while not session.done:
            self._wake()
            yield

    def _wake(self) -> None:
        wake_ns = self._session.wake_ns
        self._clock.wait_until(wake_ns)
        self._session.advance(wake_ns)

    def _deliver(self, device: int, time_ns: int, event: str, position: int, data: bytes) -> None:
        port = self._session.ports[device]
        if event == DATA:
            port.received(data, time_ns, self._rereaders[device].feed(position, data, time_ns))
        elif event == "closed":
            port.closed(data.decode(errors="replace"))
        elif event == "opened":
            if port.connections:  # the first may be noted after its first bytes
                port.decoder.reset()
            port.opened()
