"""Calls back at a time on the bench's clock: never early, and without spinning."""

import asyncio
import ctypes
import heapq
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import ClassVar

from drivers.interface import Now

# asyncio rounds its waits up to a millisecond. Linux's timerfd does not, but `os` has it only from 3.13.
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_ITIMERSPEC = ctypes.c_long * 4  # interval, then first expiry; each as seconds and nanoseconds

Watcher = Callable[[int, int, int | None], None]
"""Is told of each turn of the timers: when it was due, when it ended, and when the next is due."""


class Timer:
    """Must be closed. The callback's exceptions go to the event loop's handler."""

    def __init__(self, now: Now, callback: Callable[[], None]) -> None:
        self.callback = callback
        self.due_ns: int | None = None
        self._timetable = _Timetable.of(now)
        self._timetable.timers.add(self)

    def set(self, due_ns: int) -> None:
        """Call back once, in place of any call that is pending."""
        if due_ns != self.due_ns:
            self.due_ns = due_ns
            self._timetable.enter(self, due_ns)

    def close(self) -> None:
        self.due_ns = None
        self._timetable.leave(self)


@contextmanager
def watching_timers(now: Now, watcher: Watcher) -> Iterator[None]:
    with closing(Timer(now, lambda: None)):  # keeps the timetable open while every device is away
        timetable = _Timetable.of(now)
        timetable.watcher = watcher
        try:
            yield
        finally:
            timetable.watcher = None


class _Timetable:
    """All the timers of one event loop and clock. Those that are due together cost one wake-up."""

    _open: ClassVar[dict[tuple[asyncio.AbstractEventLoop, Now], "_Timetable"]] = {}

    @classmethod
    def of(cls, now: Now) -> "_Timetable":
        """It closes with its last timer."""
        key = asyncio.get_running_loop(), now
        return cls._open.get(key) or cls._open.setdefault(key, cls(*key))

    def __init__(self, loop: asyncio.AbstractEventLoop, now: Now) -> None:
        self.timers: set[Timer] = set()
        self.watcher: Watcher | None = None
        self._loop, self._now = loop, now
        self._due: dict[int, list[Timer]] = {}
        self._times_ns: list[int] = []
        self._in_turn = False
        self._handle: asyncio.TimerHandle | None = None
        self._descriptor = -1
        if _LIBC is not None:
            self._descriptor = _LIBC.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._descriptor >= 0:
            loop.add_reader(self._descriptor, self._take_turn)

    def enter(self, timer: Timer, due_ns: int) -> None:
        if due_ns in self._due:
            self._due[due_ns].append(timer)
            return
        self._due[due_ns] = [timer]
        heapq.heappush(self._times_ns, due_ns)
        if due_ns == self._times_ns[0] and not self._in_turn:
            self._arm()

    def leave(self, timer: Timer) -> None:
        if self.timers == {timer}:
            del self._open[self._loop, self._now]
            self._times_ns.clear()
            self._arm()
            if self._descriptor >= 0:
                self._loop.remove_reader(self._descriptor)
                os.close(self._descriptor)
                self._descriptor = -1
        self.timers.discard(timer)

    def _take_turn(self) -> None:
        """A timer that is set to a past time waits for the next turn, so that no backlog holds up the rest."""
        now_ns, times_ns, turn = self._now(), self._times_ns, []
        while times_ns and times_ns[0] <= now_ns:
            turn.append((times_ns[0], self._due.pop(heapq.heappop(times_ns))))
        self._in_turn = True
        for due_ns, timers in turn:
            for timer in timers:
                if timer.due_ns == due_ns:
                    timer.due_ns = None
                    try:
                        timer.callback()
                    except Exception as error:
                        self._loop.call_exception_handler({"message": "a timer's callback failed", "exception": error})
        self._in_turn = False
        self._arm()
        if turn and self.watcher is not None:
            self.watcher(turn[0][0], self._now(), times_ns[0] if times_ns else None)

    def _arm(self) -> None:
        """A wait of zero disarms. Either way an expiry is cleared, so the descriptor needs no reading."""
        wait_ns = max(1, self._times_ns[0] - self._now()) if self._times_ns else 0
        if _LIBC is not None and self._descriptor >= 0:
            _LIBC.timerfd_settime(self._descriptor, 0, _ITIMERSPEC(0, 0, *divmod(wait_ns, 10**9)), None)
            return
        if self._handle is not None:
            self._handle.cancel()
        self._handle = self._loop.call_later(wait_ns / 1e9, self._take_turn) if wait_ns else None
