"""Calls back at a time on the bench's clock: never early, and without spinning."""

import asyncio
import ctypes
import os
import sys
import time
from collections.abc import Callable

from drivers.interface import Now

# asyncio rounds its waits up to a millisecond. Linux's timerfd does not, but `os` has it only from 3.13.
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_ITIMERSPEC = ctypes.c_long * 4  # interval, then first expiry; each as seconds and nanoseconds


class Timer:
    """Holds a descriptor until it is closed. The callback's exceptions go to the event loop's handler."""

    def __init__(self, now: Now, callback: Callable[[], None]) -> None:
        self._now = now
        self._callback = callback
        self._loop = asyncio.get_running_loop()
        self._due_ns = 0
        self._handle: asyncio.TimerHandle | None = None
        self._descriptor = -1
        if _LIBC is not None:
            self._descriptor = _LIBC.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._descriptor >= 0:
            self._loop.add_reader(self._descriptor, self._expire)

    def set(self, due_ns: int) -> None:
        """Call back once, in place of any call that is pending."""
        self._due_ns = due_ns
        self._arm(max(1, due_ns - self._now()))

    def close(self) -> None:
        self._arm(0)
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = -1

    def _arm(self, wait_ns: int) -> None:
        """Zero disarms. Either way an expiry is cleared, so the descriptor needs no reading."""
        if _LIBC is not None and self._descriptor >= 0:
            _LIBC.timerfd_settime(self._descriptor, 0, _ITIMERSPEC(0, 0, *divmod(wait_ns, 10**9)), None)
            return
        if self._handle is not None:
            self._handle.cancel()
        self._handle = self._loop.call_later(wait_ns / 1e9, self._expire) if wait_ns else None

    def _expire(self) -> None:
        if self._now() < self._due_ns:
            self.set(self._due_ns)
        else:
            self._arm(0)
            self._callback()
