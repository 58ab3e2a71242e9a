"""Runs a lab's own driver, and delivers what it yields as records.

Its code has a thread and an event loop to itself, so that even a blocking call cannot hold up the bench.
"""

import asyncio
import numbers
import threading
import traceback
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import aclosing, suppress
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Protocol

from drivers.errors import FormatError, LinkError
from drivers.interface import Deliver, Now
from drivers.links.ending import Ending
from drivers.records import MOST_CHANNELS, Value, encode_record
from drivers.timestamps import TimeFormat

_TIME = "time"
_FIRST_VALUE_S = 3.0  # a failure within this is a failure to connect
_STOP_S = 2.0
_MOST_WAITING = 64
_POLL_S = 0.005


class OwnDriver(Protocol):
    def read(self) -> AsyncGenerator[Mapping[str, object], None]: ...


class OwnLink:
    """`build` makes a new driver for each connection."""

    def __init__(self, build: Callable[[], OwnDriver], now: Now) -> None:
        self._build = build
        self._now = now
        self._worker: _Worker | None = None
        self._ending = Ending()

    async def open(self, deliver: Deliver) -> None:
        await self.close()
        if self._worker is not None:
            raise LinkError("its driver is still blocked in a call; give that call a timeout")
        self._ending = Ending()
        self._worker = worker = _Worker(self._build, self._now, self._ending)
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_VALUE_S):
                await worker.has_spoken.wait()
        if self._ending.reason is not None and not worker.waiting:
            raise LinkError(self._ending.reason)
        asyncio.get_running_loop().call_soon(worker.deliver_to, deliver)

    def send(self, data: bytes) -> None:
        """A driver of this kind does its own talking."""

    async def wait_ended(self) -> str:
        return await self._ending.wait()

    async def close(self) -> None:
        self._ending.set("the link was closed")
        if (worker := self._worker) is not None:
            worker.stop()
            await asyncio.to_thread(worker.thread.join, _STOP_S)
            if not worker.thread.is_alive():
                self._worker = None


class _Worker:
    """One connection. `_run` and `_read` are its thread's; the rest is the bench's."""

    def __init__(self, build: Callable[[], OwnDriver], now: Now, ending: Ending) -> None:
        self.has_spoken = asyncio.Event()
        self.waiting: list[tuple[bytes, int]] = []
        self._ending = ending
        self._deliver: Deliver | None = None
        self._stopped = False
        self._cancel: Callable[[], object] = lambda: None
        self._room = threading.Semaphore(_MOST_WAITING)
        self._bench = asyncio.get_running_loop()
        self.thread = threading.Thread(target=self._run, args=(build, now), name="own driver", daemon=True)
        self.thread.start()

    def deliver_to(self, deliver: Deliver) -> None:
        self._deliver = deliver
        self._flush()

    def stop(self) -> None:
        if not self._stopped:
            self._stopped = True
            with suppress(RuntimeError):  # its loop has closed
                self._cancel()

    def _take(self, record: bytes, arrival_ns: int) -> None:
        self.waiting.append((record, arrival_ns))
        self.has_spoken.set()
        self._flush()

    def _flush(self) -> None:
        while self.waiting and self._deliver and not self._stopped:
            self._room.release()
            self._deliver(*self.waiting.pop(0))

    def _end(self, reason: str) -> None:
        self._ending.set(reason)
        self.has_spoken.set()

    def _run(self, build: Callable[[], OwnDriver], now: Now) -> None:
        try:
            asyncio.run(self._read(build, now))
            reason = "its driver's read() returned"
        except FormatError as error:
            reason = f"its driver yielded {error}"
        except BaseException as error:  # even sys.exit() in the lab's code is only an outage
            reason = f"its driver raised {describe_exception(error)}"
        with suppress(RuntimeError):  # the bench has gone
            self._bench.call_soon_threadsafe(self._end, reason)

    async def _read(self, build: Callable[[], OwnDriver], now: Now) -> None:
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        assert task is not None
        self._cancel = lambda: loop.call_soon_threadsafe(task.cancel)
        if self._stopped:
            return
        async with aclosing(build().read()) as reports:
            async for report in reports:
                arrival_ns, record = now(), _record(report)
                await asyncio.sleep(0)  # where a driver that never awaits can be cancelled
                while not self._room.acquire(blocking=False):
                    await asyncio.sleep(_POLL_S)
                self._bench.call_soon_threadsafe(self._take, record, arrival_ns)


def describe_exception(error: BaseException) -> str:
    """Its type and message, and the line of the lab's code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if frame.name in ("read", "estimate", "__init__", "<module>")]
    place = f" ({Path(theirs[0].filename).name}, line {theirs[0].lineno})" if theirs else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}".removesuffix(": ") + place


def _record(report: object) -> bytes:
    if not isinstance(report, Mapping) or not 0 < len(report.keys() - {_TIME}) <= MOST_CHANNELS:
        raise FormatError(f'{report!r:.60}; it must yield values by channel name, as in {{"divider": 9.09}}')
    values = {str(name): _value(name, value) for name, value in report.items() if name != _TIME}
    return encode_record(_timestamp_ns(report.get(_TIME)), values)


def _value(name: object, value: object) -> Value:
    if value is None:
        return None
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    if isinstance(value, numbers.Complex):
        return complex(value)
    raise FormatError(f'{value!r:.60} for "{name}"; it must be a number, or None if it is missing')


def _timestamp_ns(time: object) -> int | None:
    if time is None:
        return None
    with suppress(FormatError):
        return TimeFormat().parse(time.isoformat() if isinstance(time, datetime) else str(time))
    raise FormatError(f'{time!r:.60} for "{_TIME}"; it must be a Unix time since 2000, or a datetime with a zone')
