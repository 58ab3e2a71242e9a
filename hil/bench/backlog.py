"""How far the emulators' process is behind, in memory that the bench can read even while that process stands still."""

import mmap
import os
import tempfile
from typing import Self

from hil.rig.rig import Rig

_PENDING, _FROM, _UNTIL = range(3)
_BYTES = 3 * 8


def grace_ns(rig: Rig) -> int:
    """Sending always takes a while, and the run's delay allows for that."""
    return rig.wait_ns // 2


class Backlog:
    """Holds when the emulators' next work is due, and the last span for which work of theirs was long overdue."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._times_ns = memoryview(mmap.mmap(descriptor, _BYTES)).cast("q")

    @classmethod
    def create(cls) -> Self:
        if hasattr(os, "memfd_create"):  # a write to a mapped file may have to wait for the disk
            descriptor = os.memfd_create("backlog")
        else:
            with tempfile.TemporaryFile() as file:
                descriptor = os.dup(file.fileno())
        os.ftruncate(descriptor, _BYTES)
        return cls(descriptor)

    def note_turn(self, grace_ns: int, due_ns: int, done_ns: int, next_ns: int | None) -> None:
        """The span is written first and read last, so that a reader sees overdue work in one place or the other."""
        times_ns = self._times_ns
        if done_ns - due_ns > grace_ns:
            if due_ns > times_ns[_UNTIL]:
                times_ns[_FROM] = due_ns
            times_ns[_UNTIL] = done_ns
        times_ns[_PENDING] = next_ns or 0

    def was_behind(self, grace_ns: int, time_ns: int) -> bool:
        """Whether, at that recent time, work had been due for longer than the grace."""
        times_ns, due_ns = self._times_ns, time_ns - grace_ns
        return 0 < times_ns[_PENDING] <= due_ns or (times_ns[_FROM] <= due_ns and time_ns < times_ns[_UNTIL])

    def close(self) -> None:
        self._times_ns.release()
        os.close(self.descriptor)
