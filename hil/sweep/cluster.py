"""Run trials on a Dask cluster. Dask waits for ever on a silent scheduler or a lack of workers, and this does not."""

import asyncio
import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

from hil.errors import BenchError, InputError
from hil.extras import require
from hil.sweep.trial import Scores, run_trial
from hil.sweep.workers import Workers

_CONNECT_S = 10
_PATIENCE_S = 60
_RECOUNT_S = 0.5


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """Dask runs the trials of a worker that dies on another."""
    client = _connect(address)
    try:
        cluster = _Cluster(client, address)
        cluster.count()
        cluster.check_versions()
        yield Workers(cluster.submit, cluster.count, " on the cluster")
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT_S)


def _connect(address: str) -> Any:
    require("distributed", "dask", "--scheduler")
    from distributed import Client
    from distributed.comm.addressing import resolve_address

    # Their failures reach the user as our errors. Tornado reports that of a result which was being fetched.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")  # scattered data would be lost with its worker
    connect: Any = Client  # its methods have no types
    try:
        resolve_address(address)  # a client that is given a bad one hangs
        asyncio.run(asyncio.wait_for(_greet(address), _CONNECT_S))
        return connect(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}; write it like tcp://192.0.2.10:8786") from None
    except TypeError:
        raise InputError(f"--scheduler {address}: TLS needs certificates in Dask's configuration") from None
    except (OSError, RuntimeError, MemoryError):  # another server's words are taken for a message's size
        raise BenchError(f"--scheduler {address}: no Dask scheduler answers there") from None


async def _greet(address: str) -> None:
    """A client's own timeout does not cover the handshake, so it hangs on a port that accepts and says nothing."""
    from distributed.comm import core
    from distributed.security import Security

    connect: Any = core.connect
    security: Any = Security
    connection = await connect(address, **security().get_connection_args("client"))
    await connection.close()


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)
        self._threads, self._recount_s = 0, time.monotonic()

    def submit(self, packed: bytes, seed: int) -> Future[Scores]:
        with self._asking():
            future: Future[Scores] = self._executor.submit(run_trial, packed, seed)
        return future

    def count(self) -> int:
        """Workers come and go. While there is none, this waits for one."""
        begun_s = time.monotonic()
        while time.monotonic() >= self._recount_s:
            with self._asking():
                self._threads = sum(self._client.nthreads(callback_timeout=_PATIENCE_S).values())
            if self._threads:
                self._recount_s = time.monotonic() + _RECOUNT_S
            elif time.monotonic() - begun_s > _PATIENCE_S:
                raise self._error(f"it has no worker; start one: dask worker {self._address}")
            else:
                time.sleep(_RECOUNT_S)
        return self._threads

    def check_versions(self) -> None:
        """Those who join later are checked by their first trial."""
        ours = version("gridhil")
        with self._asking():
            theirs = self._client.run(version, "gridhil", on_error="return")
            try:
                theirs["the scheduler"] = self._client.run_on_scheduler(version, "gridhil")
            except ImportError as error:
                theirs["the scheduler"] = error
        for name, found in theirs.items():
            if found != ours and not isinstance(found, OSError):  # a worker that has just died lacks nothing
                has = f"gridhil {found}" if isinstance(found, str) else "no gridhil"
                raise self._error(f"{name} has {has}; install gridhil {ours} there")

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise self._error(f"the scheduler has not answered for {_PATIENCE_S} s") from None
        except Exception as error:  # a client that has lost its scheduler raises several types, and plain Exception
            raise self._error(f"the scheduler has gone away ({type(error).__name__})") from None

    def _error(self, cause: str) -> BenchError:
        return BenchError(f"--scheduler {self._address}: {cause}")
