"""Stop a sweep's workers and scheduler in each way, and see that it ends with the right status and no traceback.

python benchmarks/sweep_failures.py    (two to three minutes, mostly of waiting; needs signals and the dask extra)
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from firmware_sim.spare_port import spare_port

RIG = """format = 1
grid = "six-bus-lcc"
rate = 50
duration = "400 ms"
warm_up = "60 ms"
placement = { pmus = "all", pmu.accuracy = "0.1 %" }
"""
# Who gets which signal, then the exit status and the words that must follow.
TRIALS = [
    ("scheduler", signal.SIGSTOP, 3, "has not answered"),
    ("worker", signal.SIGKILL, 3, "has no worker"),
    ("scheduler", signal.SIGKILL, 3, "scheduler"),
    ("scheduler", signal.SIGTERM, 3, "scheduler"),
    ("sweep", signal.SIGINT, 130, "resumes it"),
    ("local sweep", signal.SIGINT, 130, "resumes it"),
]
LOOPBACK = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
SOME_TRIALS_BYTES = 24_000
PATIENCE_S = 100


@contextmanager
def started(folder: Path, log: str, *words: str) -> Iterator[subprocess.Popen[bytes]]:
    with (folder / log).open("w") as file:
        options: dict[str, Any] = {"cwd": folder, "stdout": file, "stderr": file, "start_new_session": True}
        with subprocess.Popen([sys.executable, "-m", *words], **options) as process:
            try:
                yield process
            finally:
                process.kill()


def attempt(victim: str, sent: signal.Signals, status: int, words: str) -> bool:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        (folder / "lab.toml").write_text(RIG, "utf-8")
        command, processes = ["hil", "sweep", "lab.toml", "--seeds", "100000", "--out", "out"], {}
        if victim != "local sweep":
            port = spare_port("127.0.0.1")
            address = f"tcp://127.0.0.1:{port}"
            worker = address, "--nthreads", "1", "--no-nanny", "--local-directory", str(folder)
            for role, options in (("scheduler", ("--port", str(port))), ("worker", worker)):
                processes[role] = stack.enter_context(started(folder, role, "dask", role, *options, *LOOPBACK))
            command += ["--scheduler", address]
        sweep, record = stack.enter_context(started(folder, "sweep", *command)), folder / "out" / "sweep.sqlite"
        while sweep.poll() is None and not (record.exists() and record.stat().st_size > SOME_TRIALS_BYTES):
            time.sleep(0.1)
        if was_running := sweep.poll() is None:
            os.killpg(processes.get(victim, sweep).pid, sent)
        sent_s = time.monotonic()
        while sweep.poll() is None and time.monotonic() < sent_s + PATIENCE_S:
            time.sleep(0.1)
        said = (folder / "sweep").read_text("utf-8")
        last = said.splitlines()[-1]
        right = was_running and sweep.returncode == status and words in last and "Traceback" not in said
        took = f"status {sweep.returncode} after {time.monotonic() - sent_s:.0f} s"
        print(f"{'right' if right else 'WRONG'}  {sent.name} to the {victim}: {took}: {last if right else said}")
        return right


def main() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass on its deafness
    with ThreadPoolExecutor(3) as threads:
        outcomes = list(threads.map(lambda trial: attempt(*trial), TRIALS))
    sys.exit(not all(outcomes))


if __name__ == "__main__":
    main()
