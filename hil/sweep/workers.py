"""Where trials run: in processes on this machine, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from multiprocessing.connection import Connection
from typing import Any

from hil.errors import BenchError, InputError
from hil.extras import require

_CONNECT_S = 10
_FIRST_WORKER_S = 60


@dataclass(frozen=True, slots=True)
class Workers:
    executor: Executor
    count: int
    place: str  # for errors


@contextmanager
def local_workers(count: int | None) -> Iterator[Workers]:
    """One a core by default. Each ends as soon as this process lets go of a pipe, which even kill -9 makes it do."""
    count = count or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1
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
        yield Workers(pool, count, "")


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """Dask runs the trials of a worker that dies on another."""
    require("distributed", "dask", "--scheduler")
    from distributed import Client
    from distributed.comm.addressing import resolve_address

    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its failures reach the user as our errors
    connect: Any = Client  # its methods have no types
    try:
        resolve_address(address)  # a client that is given a bad one hangs
        client = connect(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}; write it like tcp://192.0.2.10:8786") from None
    except TypeError:
        raise InputError(f"--scheduler {address}: TLS needs certificates in Dask's configuration") from None
    except (OSError, RuntimeError):
        raise BenchError(f"--scheduler {address}: no Dask scheduler answers there") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise BenchError(f"--scheduler {address}: it has no worker; start one: dask worker {address}") from None
        _check_versions(client)
        yield Workers(client.get_executor(pure=False), sum(client.nthreads().values()), " on the cluster")


def _check_versions(client: Any) -> None:
    ours, theirs = version("gridhil"), client.run(version, "gridhil", on_error="return")
    try:
        theirs["the scheduler"] = client.run_on_scheduler(version, "gridhil")
    except ImportError as error:
        theirs["the scheduler"] = error
    for name, found in theirs.items():
        if found != ours and not isinstance(found, OSError):  # a worker that has just died lacks nothing
            has = f"gridhil {found}" if isinstance(found, str) else "no gridhil"
            raise BenchError(f"--scheduler: {name} has {has}; install gridhil {ours} there")


def _hold_on(lifeline: Connection) -> None:
    def wait() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
