"""Python imports this at the start of each process of a trial that has this folder on its path."""

import asyncio
import mmap
import os
import signal
import socket
import struct
import sys
import time
from pathlib import Path

_TIMESPEC = struct.Struct("@ll")


def count_tasks(folder: Path) -> None:
    """Each second, a file named by the process id gets a line with the number of asyncio tasks."""
    run_forever = asyncio.BaseEventLoop.run_forever

    def count(loop: asyncio.AbstractEventLoop) -> None:
        with (folder / f"{os.getpid()}.tasks").open("a") as file:
            print(len(asyncio.all_tasks(loop)), file=file)
        loop.call_later(1, count, loop)

    def run_counting(loop: asyncio.BaseEventLoop) -> None:
        loop.call_later(1, count, loop)
        run_forever(loop)

    asyncio.BaseEventLoop.run_forever = run_counting


def follow_step(path: Path) -> None:
    """The file holds when the host's clock steps, and by how much. The kernel's stamps on packets step with it."""
    with path.open("r+b") as file:
        step = memoryview(mmap.mmap(file.fileno(), 16)).cast("q")
    time_ns, recvmsg = time.time_ns, socket.socket.recvmsg

    def stepped(true_ns: int) -> int:
        return true_ns + step[1] * (true_ns >= step[0])

    def receive(sock: socket.socket, *sizes: int) -> tuple:
        data, ancillary, *rest = recvmsg(sock, *sizes)
        for place, (level, kind, payload) in enumerate(ancillary):
            seconds, nanoseconds = _TIMESPEC.unpack(payload)
            ancillary[place] = level, kind, _TIMESPEC.pack(*divmod(stepped(seconds * 10**9 + nanoseconds), 10**9))
        return data, ancillary, *rest

    time.time_ns = lambda: stepped(time_ns())
    time.time = lambda: time.time_ns() / 1e9
    socket.socket.recvmsg = receive


def pause_at(event: str, name: str) -> None:
    """The process stops itself just before its first audit event of that kind on a path with that name in it."""
    pending = [event]

    def audit(kind: str, arguments: tuple) -> None:
        if kind in pending and name in str(arguments[0]):
            pending.clear()
            os.kill(os.getpid(), signal.SIGSTOP)

    sys.addaudithook(audit)


if "TRIAL_PAUSE" in os.environ:
    pause_at(*os.environ.pop("TRIAL_PAUSE").split())
if "TRIAL_TASKS" in os.environ:
    count_tasks(Path(os.environ["TRIAL_TASKS"]))
if "TRIAL_STEP" in os.environ:
    follow_step(Path(os.environ["TRIAL_STEP"]))
