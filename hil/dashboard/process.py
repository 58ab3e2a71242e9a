"""The bench's handle on the process that serves the live view.

They exchange lines of JSON over the child's standard input and output. The child ends when its input does, so it
cannot outlive the bench, however the bench dies. Only this module's threads ever wait for it.
"""

import json
import os
import secrets
import socket
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, Self, cast

from hil.bench.controls import Controls
from hil.bench.emulator_process import child_environment
from hil.bench.progress import Progress
from hil.dashboard.form import choices, fault_of
from hil.errors import BenchError, HilError
from hil.faults.fault import Fault
from hil.rig.fields import LOOPBACK
from hil.rig.rig import Rig

_EXIT_PATIENCE_S = 10


class Dashboard:
    """Run the rig within it, with its `controls`, and `show` it the progress. Leaving tells the page of the end."""

    def __init__(self, rig: Rig, port: int | None) -> None:
        self.controls = Controls(rig)
        self._stage = ""
        self._outbox: SimpleQueue[dict[str, Any] | None] = SimpleQueue()
        token = secrets.token_urlsafe(24)
        with _listen(port or 0) as listener:
            self.link = f"http://{LOOPBACK}:{listener.getsockname()[1]}/?token={token}"
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "hil.dashboard.main"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**child_environment(), "OPENBLAS_NUM_THREADS": "1"},
                pass_fds=[listener.fileno()],
                # Out of Ctrl-C's reach, but in our session: Linux weighs priorities only within one.
                process_group=0,
            )
            self._outbox.put({"socket": listener.fileno(), "token": token, "rig": rig.name, "form": choices(rig)})
        self._requests = cast("IO[bytes]", self._process.stdout)

    def __enter__(self) -> Self:
        """Waits for the child to load its libraries, which would otherwise compete with the first instants."""
        threading.Thread(target=self._send, name="dashboard out", daemon=True).start()
        if not self._requests.readline():
            self._outbox.put(None)
            self._requests.close()
            raise BenchError(f"the live view's process ended with status {self._process.wait()}")
        threading.Thread(target=self._receive, name="dashboard in", daemon=True).start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._outbox.put({"ended": True, "error": error and (str(error) or type(error).__name__)})
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_EXIT_PATIENCE_S)
        finally:
            self._process.kill()
            self._process.wait()
            self._outbox.put(None)

    def show(self, progress: Progress) -> None:
        """Only a change of stage is passed on. The child reads the rest from the record."""
        if progress.stage != self._stage:
            self._stage = progress.stage
            folder = {"folder": str(progress.folder.absolute())} if progress.folder else {}
            self._outbox.put({"stage": progress.stage, "running": progress.running, **folder})

    def _send(self) -> None:
        with suppress(OSError), cast("IO[bytes]", self._process.stdin) as pipe:  # the run outlives a dead child
            while message := self._outbox.get():
                pipe.write(f"{json.dumps(message)}\n".encode())
                pipe.flush()

    def _receive(self) -> None:
        with self._requests:
            for line in self._requests:
                try:
                    self.controls.inject(*fault_of(json.loads(line))).add_done_callback(self._answer)
                except HilError as error:
                    self._outbox.put({"answer": {"error": str(error)}})

    def _answer(self, started: Future[Fault]) -> None:
        error = started.exception()
        self._outbox.put({"answer": {"error": str(error)} if error else {"start_s": started.result().start_ns / 1e9}})


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise BenchError(
            f"the live view cannot listen on port {port}: {os.strerror(error.errno or 0)}; "
            "name another with --dashboard-port, or leave that out for a free one"
        ) from None
