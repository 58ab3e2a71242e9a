"""`hil.run`, `hil.run_async` and `hil.running`."""

import asyncio
import signal
import threading
from collections.abc import AsyncIterator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from hil.bench.bookkeeping import RunResult
from hil.bench.controls import Controls
from hil.bench.progress import Watch
from hil.bench.run import run_rig
from hil.bench.running import Running, running_rig
from hil.errors import HilError, InputError
from hil.rig.load import load_rig
from hil.rig.rig import Rig


def run(
    rig: str | PathLike[str],
    *,
    duration: str | None = None,
    virtual: bool = False,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
) -> RunResult:
    """Run a rig file, or a bundled rig, as `hil run` does.

    `overrides` maps dotted keys to values, as `--set` does. A failed check is a result, not an exception. Bad
    input raises InputError, and a bench that cannot run BenchError. Ctrl-C keeps the run, and is then passed on.
    """
    return run_loaded(load(rig, duration, seed, overrides), virtual, out)


def run_loaded(rig: Rig, virtual: bool, out: str | PathLike[str] | None) -> RunResult:
    stop = threading.Event()
    try:
        with stopping_on_ctrl_c(stop):
            result = run_blocking(rig, virtual, out, stop, _unwatched)
    except HilError:
        if not stop.is_set():
            raise
    if stop.is_set():
        raise KeyboardInterrupt
    return result


async def run_async(
    rig: str | PathLike[str],
    *,
    duration: str | None = None,
    virtual: bool = False,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
) -> RunResult:
    """`run`, on the caller's event loop. Cancelling it ends the run and keeps its folder."""
    loaded = await asyncio.to_thread(load, rig, duration, seed, overrides)
    folder = None if out is None else Path(out)
    return await run_rig(loaded, virtual=virtual, out=folder, stop=threading.Event(), watch=_unwatched)


@asynccontextmanager
async def running(
    rig: str | PathLike[str],
    *,
    duration: str | None = None,
    virtual: bool = False,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
) -> AsyncIterator[Running]:
    """`run_async`, with a block that injects faults and reads estimates meanwhile.

    After the block the run goes on to its end. If it has none, or the block raises, it is stopped and kept.
    """
    loaded = await asyncio.to_thread(load, rig, duration, seed, overrides)
    async with running_rig(loaded, virtual, None if out is None else Path(out)) as handle:
        yield handle


def load(rig: str | PathLike[str], duration: str | None, seed: int | None, overrides: Mapping[str, Any] | None) -> Rig:
    if not isinstance(overrides, Mapping | None):
        raise InputError(f'overrides must map keys to values, as in {{"rate": 25}}, not {overrides!r}')
    changes = {**(overrides or {}), **({} if seed is None else {"seed": seed})}
    return load_rig(rig if isinstance(rig, str) else Path(rig), changes, duration=duration)


def run_blocking(
    rig: Rig,
    virtual: bool,
    out: str | PathLike[str] | None,
    stop: threading.Event,
    watch: Watch,
    controls: Controls | None = None,
) -> RunResult:
    folder = None if out is None else Path(out)
    running = run_rig(rig, virtual=virtual, out=folder, stop=stop, watch=watch, controls=controls)
    if not _in_event_loop():
        return asyncio.run(running)
    with ThreadPoolExecutor(1) as thread:  # as in a notebook, whose own loop cannot be re-entered
        return thread.submit(asyncio.run, running).result()


@contextmanager
def stopping_on_ctrl_c(stop: threading.Event) -> Iterator[None]:
    """The first sets `stop`; a second has its usual effect."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.getsignal(signal.SIGINT)

    def request_stop(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, request_stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _unwatched(_: object) -> None:
    pass
