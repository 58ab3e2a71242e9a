"""The report's data for the latest part of a run, at a cost that does not grow with the instants before it."""

import math
import sqlite3
from collections import Counter
from contextlib import closing, suppress
from typing import Any

from hil.loop.deadline import Outcome
from hil.report.data import run_data
from hil.report.run_report import summary_of
from hil.results.folder import RunFolder
from hil.results.record import Record
from hil.results.stored import StoredRun, open_run
from hil.results.summary import summarise
from hil.rig.rig import Rig

WINDOW_S = 30


class Window:
    """It holds the record open only while it reads, so that the bench can empty its write-ahead log."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._rig: tuple[dict[str, Any], Rig] | None = None
        self._outcomes: Counter[str] = Counter()
        self._causes: Counter[str] = Counter()

    def latest(self) -> dict[str, Any] | None:
        """None before the first instant. Instants and alarms are counted over the whole run."""
        with closing(sqlite3.connect(self._folder.record)) as database:
            database.execute("BEGIN")  # every query sees the same moment
            run = StoredRun(self._folder, Record(database))
            self._count_new_instants(run.record)
            if not self._outcomes:
                return None
            rig, timing = self._rig_of(run), run.record.facts["timing"]
            rate_hz = rig.settings.rate_hz
            first = max(0, self._outcomes.total() - math.ceil(WINDOW_S * rate_hz))
            _hide_before(database, first, timing["start_ns"] + rig.cadence.time_ns(first))
            summary = summarise(run.record, rig, str(self._folder.path))
            if first:
                _drop_partial_scores(summary, float(first / rate_hz))
            outcomes = {"total": self._outcomes.total(), **{each.value: self._outcomes[each] for each in Outcome}}
            summary |= {
                "instants": outcomes,
                "miss_causes": dict(self._causes.most_common()),
                "checks": [],
                "notes": [],
            }
            end = timing["end_index"]
            duration_s = None if end is None else float((end - timing["first_index"]) / rate_hz)
            return run_data(run, summary, WINDOW_S) | {"live": True, "duration_s": duration_s}

    def final(self) -> dict[str, Any]:
        """The summary of the whole run, over the charts of its latest part."""
        with open_run(self._folder.path) as run:
            return run_data(run, summary_of(run), WINDOW_S)

    def leave(self) -> None:
        """The bench makes the record one file as it ends, but cannot if it is being read just then."""
        with suppress(sqlite3.Error), closing(Record(self._folder.record)) as record:
            record.make_one_file()

    def _count_new_instants(self, record: Record) -> None:
        new = f"SELECT outcome, cause, count(*) FROM instants WHERE number >= {self._outcomes.total()} GROUP BY 1, 2"
        for outcome, cause, count in record.rows(new):
            self._outcomes[outcome] += count
            if cause is not None:
                self._causes[cause] += count

    def _rig_of(self, run: StoredRun) -> Rig:
        """It changes only when a fault is injected."""
        if self._rig is None or self._rig[0] != run.record.facts["rig"]:
            self._rig = run.record.facts["rig"], run.rig()
        return self._rig[1]


def _hide_before(database: sqlite3.Connection, number: int, time_ns: int) -> None:
    """A temporary view stands in for the table of its name, on this connection alone."""
    for table, recent in {
        "instants": f"number >= {number}",
        "clock_offsets": f"number >= {number}",
        "comparisons": f"timestamp_ns >= {time_ns}",
        "counts": f"instant_ns >= {time_ns}",
    }.items():
        database.execute(f"CREATE TEMP VIEW {table} AS SELECT * FROM main.{table} WHERE {recent}")


def _drop_partial_scores(summary: dict[str, Any], from_s: float) -> None:
    """What needs the hidden instants would be wrong without them."""
    faults = [each for each in summary["faults"] if (each["end_s"] or math.inf) > from_s or _repeats(each)]
    summary["faults"] = [
        each | {"after_ms": None, "windows": None} if each["start_s"] < from_s else each for each in faults
    ]
    for device in summary["devices"].values():
        if device["findings"]:
            device["findings"] |= {"completeness": None, "rate_hz": None}


def _repeats(fault: dict[str, Any]) -> bool:
    return bool(fault["windows"]["total"] > 1)
