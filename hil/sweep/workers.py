"""Where trials run, and the processes that run them on this machine."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from hil.sweep.trial import Scores, run_trial

_MOST_ON_WINDOWS = 61  # a larger pool is refused there


@dataclass(frozen=True, slots=True)
class Workers:
    submit: Callable[[bytes, int], Future[Scores]]  # takes the arguments of `run_trial`
    count: Callable[[], int]  # how many there are now
    place: str  # for errors


@contextmanager
def local_workers(count: int | None) -> Iterator[Workers]:
    """One a core by default. Each ends as soon as this process lets go of a pipe, which even kill -9 makes it do."""
    count = count or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers inherit it, and fill the cores themselves
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with lifeline, ProcessPoolExecutor(count, context, _hold_on, (lifeline,)) as pool, held:
        usual = signal.signal(signal.SIGINT, signal.SIG_IGN)  # inherited too: Ctrl-C is for this process alone
        try:
            for _ in range(count):
                pool.submit(int)
        finally:
            signal.signal(signal.SIGINT, usual)
        yield Workers(lambda packed, seed: pool.submit(run_trial, packed, seed), lambda: count, "")


def _hold_on(lifeline: Connection) -> None:
    def wait() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
