"""Starts and ends the process of a lab's estimator."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from multiprocessing import Pipe

from hil.bench.emulator_process import child_environment
from hil.bench.own.worker import Order
from hil.errors import InputError

_BUILD_PATIENCE_S = 300
_STANDARD_ERROR = 2


class WorkerProcess:
    """A worker that is stuck in C code cannot notice that the bench has died, so a shell watches in its place.

    That shell's input is a pipe from the bench. When it closes, the shell kills their process group.
    """

    def __init__(self) -> None:
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", "read _; kill -9 0"], stdin=subprocess.PIPE, process_group=0
        )
        self.connection, theirs = Pipe()
        with theirs:
            self._worker = subprocess.Popen(
                [sys.executable, "-Pu", "-c", "from hil.bench.own.worker import serve; serve()", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=_STANDARD_ERROR,  # what the class prints must not spoil --json
                env=child_environment(),
                pass_fds=[theirs.fileno()],
                process_group=self._watchdog.pid,
            )

    def build(self, order: Order) -> None:
        try:
            self.connection.send(order)
            if not self.connection.poll(_BUILD_PATIENCE_S):
                raise InputError(f'"{order.method}" was not built after {_BUILD_PATIENCE_S} s')
            refusal = self.connection.recv()
        except (EOFError, OSError):
            refusal = f'"{order.method}" could not be built: {self.death()}'
        if refusal is not None:
            raise InputError(refusal)

    def death(self) -> str:
        """For when its connection has closed."""
        with suppress(subprocess.TimeoutExpired):
            self._worker.wait(0.05)
        status = self._worker.returncode
        if status is None:
            return "its process closed its connection"
        return f"its process {f'was killed by signal {-status}' if status < 0 else f'ended with status {status}'}"

    def kill(self) -> None:
        """Safe from any thread, and more than once."""
        if self._watchdog.returncode is None:
            with suppress(OSError):
                os.killpg(self._watchdog.pid, signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        self._worker.kill()
        self._worker.wait()
        with self._watchdog:
            self.connection.close()
