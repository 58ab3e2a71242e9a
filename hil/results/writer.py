"""Puts batches of a run on disk, and scores their estimates against the truth on the way."""

import csv
import io
import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drivers.reading import Reading
from hil.loop.alarms import Alarm
from hil.loop.deadline import Outcome, Ruling
from hil.results.clock_offsets import offset_columns
from hil.results.examination import Examiner
from hil.results.folder import RunFolder
from hil.results.misses import COLUMNS, miss_row
from hil.results.record import SCHEMA, Record
from hil.results.traces import Tracer
from hil.results.voltage_error import VoltageErrors


@dataclass(slots=True)
class Batch:
    facts: dict[str, Any] = field(default_factory=dict)
    traffic: list[tuple[int | None, int, str, bytes | None]] = field(default_factory=list)
    rulings: list[Ruling] = field(default_factory=list)
    readings: list[tuple[int, Reading]] = field(default_factory=list)  # of the devices under test
    alarms: dict[int | None, Alarm] = field(default_factory=dict)
    counts: list[tuple[int, str, int]] = field(default_factory=list)
    health: list[dict[str, Any]] = field(default_factory=list)
    is_last: bool = False


class Writer:
    """A batch is one transaction, so a run that is killed keeps every batch before the last.

    With no folder the record is in memory, has no frames, and is left open for a `Record`.
    """

    def __init__(
        self,
        folder: RunFolder | None,
        devices: Sequence[str],
        errors: VoltageErrors | None,
        examiner: Examiner,
        tracer: Tracer | None = None,
    ) -> None:
        self._examiner = examiner
        self._tracer = tracer
        self._devices = devices
        self._errors = errors
        self._facts: dict[str, Any] = {}
        self._on_disk = folder is not None
        self._database = sqlite3.connect(folder.record if folder else ":memory:", check_same_thread=False)
        self._database.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {SCHEMA}")
        self._miss_file = folder.misses.open("w", newline="", encoding="utf-8") if folder else io.StringIO()
        self._misses = csv.writer(self._miss_file)
        self._misses.writerow(COLUMNS)
        if tracer is not None:
            with self._database:
                self._insert("run", [("traces", json.dumps(tracer.legend))])

    def write(self, batch: Batch) -> None:
        self._facts |= batch.facts
        for device, reading in batch.readings:
            self._examiner.hear(device, reading)
        with self._database:
            self._insert("comparisons", list(self._examiner.comparisons(final=batch.is_last)))
            self._insert("run", [(key, json.dumps(value, default=str)) for key, value in batch.facts.items()])
            self._insert("traffic", [(None, *event) for event in batch.traffic] if self._on_disk else ())
            self._insert("counts", batch.counts)
            self._insert("instants", [self._instant_row(ruling) for ruling in batch.rulings])
            self._insert("clock_offsets", list(filter(None, map(self._clock_row, batch.rulings))))
            if self._tracer is not None:
                self._insert("traces", [(self._number(each), self._tracer.values(each)) for each in batch.rulings])
            self._insert("alarms", [_alarm_row(alarm) for alarm in batch.alarms.values()])
            self._insert("devices", [(n, self._devices[n], json.dumps(h)) for n, h in enumerate(batch.health)])
        for ruling in batch.rulings:
            if ruling.outcome is not Outcome.ON_TIME:
                start_ns, clock = self._facts["timing"]["start_ns"], self._facts["clock"]
                self._misses.writerow(miss_row(ruling, self._number(ruling), start_ns, clock, self._devices))
        self._miss_file.flush()

    def in_memory(self) -> Record:
        return Record(self._database)

    def close(self) -> None:
        if not self._on_disk:
            return
        try:
            # Out of WAL mode the record is one file, which opens even from a read-only folder.
            self._database.execute("PRAGMA busy_timeout = 100")
            self._database.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.OperationalError:
            pass  # someone is reading it, or the disk is full; it is whole either way
        finally:
            self._database.close()
            self._miss_file.close()

    def _insert(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        if rows:
            slots = ", ".join("?" * len(rows[0]))
            self._database.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({slots})", rows)

    def _number(self, ruling: Ruling) -> int:
        return ruling.measured.index - int(self._facts["timing"]["first_index"])

    def _clock_row(self, ruling: Ruling) -> tuple[object, ...] | None:
        columns = offset_columns(ruling.estimate, self._facts["timing"].get("nominal_hz"))
        return columns and (self._number(ruling), *columns)

    def _instant_row(self, ruling: Ruling) -> tuple[object, ...]:
        measured, estimate = ruling.measured, ruling.estimate
        solution: tuple[object, ...] = (None,) * 4
        score: tuple[object, ...] = (None,) * 3
        if estimate is not None:
            rejected = json.dumps([int(row) for row in estimate.rejected_rows])
            state = estimate.state.vector().astype("<c16").tobytes()
            solution = int(estimate.iterations), float(estimate.objective), rejected, state
            if self._errors is not None:
                errors = self._errors.of(estimate.state, measured)
                score = len(errors), float(errors @ errors), float(errors.max(initial=0.0))
        return (
            self._number(ruling), measured.instant_ns, ruling.outcome.value, ruling.cause and ruling.cause.value,
            measured.last_arrival_ns, ruling.released_ns, ruling.started_ns, ruling.finished_ns, ruling.due_ns,
            np.array(measured.serials, dtype="<i8").tobytes(), *solution, *score, ruling.removals,
        )  # fmt: skip


def _alarm_row(alarm: Alarm) -> tuple[object, ...]:
    trouble = alarm.trouble
    return (
        alarm.number, trouble.kind.value, trouble.device, trouble.station, trouble.channel,
        alarm.start_ns, alarm.raised_ns, alarm.end_ns, trouble.detail,
    )  # fmt: skip
