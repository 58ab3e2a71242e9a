"""The loop's side of recording: appends to a batch in memory, and hands it to a thread that writes."""

import os
import queue
import sqlite3
import sys
import threading

from drivers.interface import FrameCounts
from drivers.reading import Reading
from hil.results.batch import Batch
from hil.results.traffic import DATA
from hil.results.writer import Writer, cannot_write

HURRY_FROM_BYTES = 2**27
MOST_WAITING_BYTES = 2**29
_NICENESS = 10


class Recorder:
    """When the disk falls behind, bulk is left out and counted. Instants and alarms never are."""

    def __init__(self, writer: Writer, *, background: bool) -> None:
        self.batch = Batch()
        self.dropped_chunks = 0
        self.began = False  # whether the run has got past its warm-up
        self._writer = writer
        self._failure: Exception | None = None
        self._queued_bytes = self._taken_bytes = 0  # each has one thread that adds to it
        self._queue: queue.SimpleQueue[tuple[Batch, int] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True) if background else None
        if self._thread is not None:
            self._thread.start()

    def received(self, device: int, data: bytes, arrival_ns: int, readings: list[Reading], counts: FrameCounts) -> None:
        setting = (readings[-1].layout, counts.configurations) if readings else None
        self.batch.traffic.append((device, arrival_ns, DATA, data, setting))

    def note(self, event: str, time_ns: int, device: int | None = None, text: str | None = None) -> None:
        self.batch.traffic.append((device, time_ns, event, None if text is None else text.encode(), None))

    def flush(self) -> None:
        """Never waits for the disk, if the recorder works in the background."""
        if self._queued_bytes - self._taken_bytes > MOST_WAITING_BYTES:
            raise cannot_write("the disk does not keep up")
        self._hand_over()
        self._raise_failure()

    def close(self) -> None:
        self.batch.is_last = True
        self._hand_over()
        if self._thread is not None:
            self._queue.put(None)
            self._thread.join()
        try:
            self._writer.close()
        except OSError as error:
            self._failure = self._failure or error
        self._raise_failure()

    def _hand_over(self) -> None:
        batch, self.batch = self.batch, Batch()
        if self._thread is None:
            self._write(batch)
        else:
            size_bytes = batch.size_bytes
            self._queued_bytes += size_bytes
            self._queue.put((batch, size_bytes))

    def _work(self) -> None:
        if sys.platform == "linux":  # where it holds for this thread alone, which then seldom takes the loop's core
            os.nice(_NICENESS)
        while (waiting := self._queue.get()) is not None:
            batch, size_bytes = waiting
            self._taken_bytes += size_bytes
            if self._queued_bytes - self._taken_bytes > HURRY_FROM_BYTES:
                self.dropped_chunks += sum(event[2] == DATA for event in batch.traffic)
                batch.is_hurried, batch.facts["dropped_chunks"] = True, self.dropped_chunks
            self._write(batch)

    def _write(self, batch: Batch) -> None:
        if self._failure is None:
            try:
                self._writer.write(batch)
            except Exception as error:  # raised again in the loop's thread
                self._failure = error

    def _raise_failure(self) -> None:
        if isinstance(self._failure, OSError | sqlite3.OperationalError):
            raise cannot_write(self._failure)
        if self._failure is not None:
            raise self._failure
