"""Puts batches of a run on disk, and scores their estimates against the truth on the way."""

import csv
import io
import json
import sqlite3
from collections.abc import Iterator
from typing import Any

from hil.errors import BenchError
from hil.loop.alarms import Alarm
from hil.loop.deadline import Outcome, Ruling
from hil.results.batch import Batch
from hil.results.bulk import Bulk
from hil.results.clock_offsets import OffsetSpread
from hil.results.examination import Examiner
from hil.results.folder import RunFolder
from hil.results.misses import COLUMNS, miss_row
from hil.results.record import NO_JOURNAL, SCHEMA, Record, insert
from hil.results.room import instant_bytes
from hil.results.snapshots import state_blob
from hil.results.voltage_error import VoltageErrors
from hil.rig.rig import Rig

_LARGE_INSTANT_BYTES = 50_000
_IN_PIECES = json.JSONEncoder(default=str).iterencode  # unlike dumps, it lets the loop's thread run meanwhile


def cannot_write(cause: object) -> BenchError:
    return BenchError(f"cannot write the run folder: {cause}")


class Writer:
    """A batch is one transaction, so a run that is killed keeps every batch before the last.

    With no folder the record is in memory, and is left open for a `Record`. With no `bulk` it is the log alone.
    """

    def __init__(
        self,
        folder: RunFolder | None,
        rig: Rig,
        facts: dict[str, Any],
        errors: VoltageErrors | None,
        examiner: Examiner,
        bulk: Bulk | None,
    ) -> None:
        """The opening `facts` are written here and now, as they may be large."""
        self._examiner = examiner
        self._bulk = bulk
        self._devices = [feed.name for feed in rig.feeds]
        self._errors = errors
        self._spread: OffsetSpread | None = None
        self._facts: dict[str, Any] = {"clock": facts["clock"]}
        self._on_disk = folder is not None
        self._database = sqlite3.connect(folder.record if folder else ":memory:", check_same_thread=False)
        try:
            self._open(rig, facts)
            self._miss_file = folder.misses.open("w", newline="", encoding="utf-8") if folder else io.StringIO()
        except (OSError, sqlite3.OperationalError) as error:
            self._database.close()
            if folder is not None:
                folder.discard()
            raise cannot_write(error) from None
        self._misses = csv.writer(self._miss_file)
        self._misses.writerow(COLUMNS)

    def write(self, batch: Batch) -> None:
        self._facts |= batch.facts
        if "clocks" in batch.facts:
            self._spread = OffsetSpread(len(batch.facts["clocks"]))
        for device, reading in batch.readings:
            self._examiner.hear(device, reading)
        offsets = dict(self._offsets(batch))
        with self._database as database:
            insert(database, "comparisons", list(self._examiner.comparisons(final=batch.is_last)))
            insert(database, "run", [(key, "".join(_IN_PIECES(value))) for key, value in batch.facts.items()])
            insert(database, "counts", batch.counts)
            insert(database, "instants", [self._instant_row(ruling) for ruling in batch.rulings])
            insert(database, "alarms", [_alarm_row(alarm) for alarm in batch.alarms.values()])
            insert(database, "devices", [(n, self._devices[n], json.dumps(h)) for n, h in batch.health.items()])
            if estimates := [ruling.estimate for ruling in batch.rulings if ruling.estimate is not None]:
                insert(database, "latest", [("state", state_blob(estimates[-1].state))])
            if offsets and self._spread:
                insert(database, "latest", [("clock_spread", self._spread.blob())])
            if self._bulk is not None:
                self._bulk.write(database, batch, self._facts, offsets)
        for ruling in batch.rulings:
            if ruling.outcome is not Outcome.ON_TIME:
                start_ns, clock = self._facts["timing"]["start_ns"], self._facts["clock"]
                self._misses.writerow(miss_row(ruling, self._number(ruling), start_ns, clock, self._devices))
        self._miss_file.flush()

    def in_memory(self) -> Record:
        return Record(self._database)

    def close(self) -> None:
        if self._on_disk:
            self._database.close()
            self._miss_file.close()

    def _open(self, rig: Rig, facts: dict[str, Any]) -> None:
        bulk = self._bulk
        # Each page costs system calls, but each commit writes whole pages.
        page_bytes = 65536 if bulk and instant_bytes(rig) > _LARGE_INSTANT_BYTES else 4096
        pragmas = f"PRAGMA page_size = {page_bytes}; {NO_JOURNAL}; PRAGMA journal_mode = WAL"
        self._database.executescript(f"{pragmas}; PRAGMA synchronous = NORMAL; BEGIN; {SCHEMA}")
        facts = facts | (bulk.facts if bulk else {"keep": "none"})
        with self._database:
            insert(self._database, "run", [(key, json.dumps(value, default=str)) for key, value in facts.items()])
            if bulk and rig.has_plant and (trajectory := rig.settings.plant.trajectory):
                insert(self._database, "files", [("trajectory", trajectory.read_bytes())])

    def _number(self, ruling: Ruling) -> int:
        return ruling.measured.index - int(self._facts["timing"]["first_index"])

    def _offsets(self, batch: Batch) -> Iterator[tuple[int, tuple[bytes, bytes]]]:
        for ruling in batch.rulings:
            number, nominal_hz = self._number(ruling), self._facts["timing"].get("nominal_hz")
            if self._spread and (columns := self._spread.add(number, ruling.estimate, nominal_hz)):
                yield number, columns

    def _instant_row(self, ruling: Ruling) -> tuple[object, ...]:
        measured, estimate = ruling.measured, ruling.estimate
        solution: tuple[object, ...] = (None,) * 3
        score: tuple[object, ...] = (None,) * 3
        if estimate is not None:
            rejected = json.dumps([int(row) for row in estimate.rejected_rows])
            solution = int(estimate.iterations), float(estimate.objective), rejected
            if self._errors is not None:
                errors = self._errors.of(estimate.state, measured)
                score = len(errors), float(errors @ errors), float(errors.max(initial=0.0))
        return (
            self._number(ruling), measured.instant_ns, ruling.outcome.value, ruling.cause and ruling.cause.value,
            measured.last_arrival_ns, ruling.released_ns, ruling.started_ns, ruling.finished_ns, ruling.due_ns,
            *solution, *score, ruling.removals,
        )  # fmt: skip


def _alarm_row(alarm: Alarm) -> tuple[object, ...]:
    trouble = alarm.trouble
    return (
        alarm.number, trouble.kind.value, trouble.device, trouble.station, trouble.channel,
        alarm.start_ns, alarm.raised_ns, alarm.end_ns, trouble.detail,
    )  # fmt: skip
