"""The loop's side of recording: appends to a batch in memory, and hands it to a thread that writes."""

import queue
import sqlite3
import threading

from hil.errors import BenchError
from hil.results.writer import Batch, Writer

DATA = "data"
TICK = "tick"

_MOST_BATCHES = 64
_MOST_RULINGS = 100_000


class Recorder:
    """When the disk falls behind, frames are dropped and counted. Instants and alarms never are."""

    def __init__(self, writer: Writer, *, background: bool) -> None:
        self.batch = Batch()
        self.dropped_chunks = 0
        self.began = False  # whether the run has got past its warm-up
        self._writer = writer
        self._failure: Exception | None = None
        self._queue: queue.Queue[Batch | None] = queue.Queue(_MOST_BATCHES)
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True) if background else None
        if self._thread is not None:
            self._thread.start()

    def flush(self) -> None:
        """Never waits for the disk, if the recorder works in the background."""
        if self._thread is not None and self._queue.full():
            kept = [event for event in self.batch.traffic if event[2] != DATA]
            self.dropped_chunks += len(self.batch.traffic) - len(kept)
            self.batch.traffic = kept
            self.batch.facts["dropped_chunks"] = self.dropped_chunks
            if len(self.batch.rulings) > _MOST_RULINGS:
                raise BenchError("cannot write the run folder: the disk does not keep up")
        else:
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
            self._queue.put(batch)

    def _work(self) -> None:
        while (batch := self._queue.get()) is not None:
            self._write(batch)

    def _write(self, batch: Batch) -> None:
        if self._failure is None:
            try:
                self._writer.write(batch)
            except Exception as error:  # raised again in the loop's thread
                self._failure = error

    def _raise_failure(self) -> None:
        if isinstance(self._failure, OSError | sqlite3.OperationalError):
            raise BenchError(f"cannot write the run folder: {self._failure}")
        if self._failure is not None:
            raise self._failure
