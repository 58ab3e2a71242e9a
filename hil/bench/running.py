"""A run on the caller's event loop, which the caller reads and disturbs as it goes."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from hil.bench.bookkeeping import RunResult
from hil.bench.controls import Controls, Listener
from hil.bench.run import run_rig
from hil.errors import BenchError, HilError, InputError
from hil.rig.rig import Rig

if TYPE_CHECKING:
    from hil.estimation import Estimate

_ROUNDING_S = 1e-6


class Running:
    """Iterating gives each estimate once, with its time in seconds from the run's start."""

    def __init__(self, controls: Controls, heard: Listener, news: asyncio.Event, task: asyncio.Task[RunResult]) -> None:
        self._controls = controls
        self._heard = heard
        self._news = news
        self._task = task

    @property
    def result(self) -> RunResult:
        if not self._task.done():
            raise BenchError("the run is still going; read its result after the `async with` block")
        return self._task.result()

    async def inject(self, kind: str, *, length: str | None = None, **keys: Any) -> float:
        """Start a fault now, with the keys of a `[[fault]]`. Gives its start, in seconds from the run's."""
        started = await asyncio.to_thread(self._controls.inject, {"kind": kind, **keys}, length)
        return (await asyncio.wrap_future(started)).start_ns / 1e9

    async def estimate_at(self, time_s: float) -> "Estimate":
        """The first estimate from that time on. Those before it are passed over."""
        async for elapsed_s, estimate in self:
            if elapsed_s >= time_s - _ROUNDING_S:
                return estimate
        raise BenchError(f"the run ended with no further estimate at or after {time_s:g} s")

    def __aiter__(self) -> Self:
        if not self._controls.rig.estimates:
            raise InputError(f"{self._controls.rig.source}: this rig runs no estimator, so it has no estimates to read")
        return self

    async def __anext__(self) -> tuple[float, "Estimate"]:
        while await self._has_ruling():
            ruling, schedule = self._heard.rulings.popleft(), self._controls.schedule
            if ruling.estimate is not None and schedule is not None:
                return (ruling.measured.instant_ns - schedule.start_ns) / 1e9, ruling.estimate
        raise StopAsyncIteration

    async def _has_ruling(self) -> bool:
        """Lets the run go on until it has one, or ends. If it breaks off, that is raised."""
        while not self._heard.rulings:
            if self._task.done():
                self._task.result()
                return False
            self._news.clear()
            self._controls.virtual_time_runs.set()
            await self._news.wait()
        return True


@asynccontextmanager
async def running_rig(rig: Rig, virtual: bool, out: Path | None) -> AsyncIterator[Running]:
    """The block begins after the first instant. Virtual time passes only while the block waits for an estimate."""
    controls, stop, news = Controls(rig), threading.Event(), asyncio.Event()

    def pause() -> None:
        controls.virtual_time_runs.clear()
        news.set()

    run = run_rig(rig, virtual=virtual, out=out, stop=stop, watch=lambda _: None, controls=controls)
    task = asyncio.create_task(run)
    task.add_done_callback(lambda _: news.set())
    try:
        with controls.listen(notify=pause) as heard:
            running = Running(controls, heard, news, task)
            await running._has_ruling()
            yield running
    except BaseException:
        stop.set()
        controls.virtual_time_runs.set()
        with suppress(HilError):
            await task
        raise
    if controls.schedule is None or controls.schedule.end is None:
        stop.set()
    controls.virtual_time_runs.set()
    await task
