"""The bench's handle on the process that serves its emulated devices.

They exchange pickles over the child's standard input and output. The child ends when its input does, so it
cannot outlive the bench, however the bench dies.
"""

import os
import pickle
import selectors
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from hil.bench.backlog import Backlog, grace_ns
from hil.bench.emulators import Emulation
from hil.bench.progress import STOPPED_EARLY
from hil.errors import BenchError, HilError
from hil.loop.clock import RealClock

_ANSWER_PATIENCE_S = 120
_EXIT_PATIENCE_S = 3
_POLL_S = 0.05


def child_environment() -> dict[str, str]:
    """A child must import what the parent did, and never a lab's own `drivers` from the working folder."""
    search_path = os.pathsep.join(dict.fromkeys([str(Path(__file__).parents[2]), *filter(None, sys.path)]))
    return {**os.environ, "PYTHONPATH": search_path}


class EmulatorProcess:
    def __init__(self, stop: threading.Event) -> None:
        """`stop` ends any wait for the child."""
        self._stop = stop
        self._backlog, self._grace_ns = Backlog.create(), 0
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hil.bench.emulator_main", str(self._backlog.descriptor)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[self._backlog.descriptor],
            env={**child_environment(), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the bench, which ends the run in good order
        )
        self._orders = cast("IO[bytes]", self._process.stdin)
        self._answers = cast("IO[bytes]", self._process.stdout)
        self._addresses: dict[int, str] = {}
        self._was_asked_to_serve = False

    def load(self, emulation: Emulation) -> None:
        """Returns without waiting for the child, which may not be reading yet."""
        self._grace_ns = grace_ns(emulation.rig)
        threading.Thread(target=self._send, args=[pickle.dumps(emulation)], daemon=True).start()

    def wait_until_loaded(self) -> None:
        """Returns when the firmwares are built, or raises why they cannot be."""
        self._answer()

    def serve(self, clock: RealClock) -> dict[int, str]:
        """Returns each emulated device's address."""
        self._was_asked_to_serve = True
        self._tell(clock)
        self._addresses = self._answer()
        return self._addresses

    def announce(self, start_ns: int) -> None:
        self._tell(start_ns)

    def was_behind(self, time_ns: int) -> bool:
        return self._backlog.was_behind(self._grace_ns, time_ns)

    def require_alive(self) -> None:
        if self._process.poll() is not None:
            raise self._death()

    def close(self) -> None:
        if not self._was_asked_to_serve:  # it has nothing to tidy, and `load` may hold the pipe while it does not read
            self._process.kill()
        with suppress(OSError):
            self._orders.close()
        try:
            self._process.wait(_EXIT_PATIENCE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._answers.close()
        self._backlog.close()
        for link in filter(Path.is_symlink, map(Path, self._addresses.values())):  # to ptys, if it was killed
            link.unlink(missing_ok=True)

    def _tell(self, message: object) -> None:
        if not self._send(pickle.dumps(message)):
            raise self._death()

    def _send(self, pickled: bytes) -> bool:
        try:
            self._orders.write(pickled)
            self._orders.flush()
        except (OSError, ValueError):  # the child has died, or the bench has closed the pipe
            return False
        return True

    def _answer(self) -> dict[int, str]:
        give_up_s = time.monotonic() + _ANSWER_PATIENCE_S
        with selectors.DefaultSelector() as selector:
            selector.register(self._answers, selectors.EVENT_READ)
            while not selector.select(_POLL_S):
                if self._stop.is_set():
                    raise BenchError(STOPPED_EARLY)
                if time.monotonic() > give_up_s:
                    raise BenchError(f"the emulators' process gave no answer in {_ANSWER_PATIENCE_S} s")
        try:
            answer: dict[int, str] | HilError = pickle.load(self._answers)
        except (EOFError, pickle.UnpicklingError):
            raise self._death() from None
        if isinstance(answer, HilError):
            raise answer
        return answer

    def _death(self) -> BenchError:
        status = self._process.wait()
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        return BenchError(f"the emulators' process {how}")
