"""run.sqlite: its tables, and reading them back. docs/results/record.md says what each column holds."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

RUN_FORMAT = 1

UNFINISHED = "unfinished"
"""A run's `ending` until its last batch makes it "complete", or "interrupted" if it was asked to stop."""

NO_JOURNAL = "PRAGMA journal_mode = MEMORY"
"""The way into and out of WAL mode. A journal file that a kill left behind would keep read-only readers out."""

SERVED = "outcome IN ('on_time', 'late')"
"""The condition on `instants` for those that got a result."""

SCHEMA = f"""
PRAGMA user_version = {RUN_FORMAT};
CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE devices (id INTEGER PRIMARY KEY, name TEXT NOT NULL, health TEXT NOT NULL);
CREATE TABLE instants (
    number INTEGER PRIMARY KEY, instant_ns INTEGER NOT NULL, outcome TEXT NOT NULL, cause TEXT,
    arrived_ns INTEGER, released_ns INTEGER NOT NULL, started_ns INTEGER NOT NULL, finished_ns INTEGER NOT NULL,
    due_ns INTEGER NOT NULL, iterations INTEGER, objective REAL, rejected TEXT,
    scored_buses INTEGER, squared_error_pu REAL, worst_error_pu REAL, removals INTEGER NOT NULL
);
CREATE TABLE comparisons (
    device INTEGER NOT NULL, timestamp_ns INTEGER NOT NULL, usable INTEGER NOT NULL, tve REAL, tve_channel TEXT,
    frequency_error_hz REAL, rocof_error_hz_s REAL, dc_error REAL, dc_error_channel TEXT,
    PRIMARY KEY (device, timestamp_ns)
) WITHOUT ROWID;
CREATE TABLE counts (device INTEGER NOT NULL, counter TEXT NOT NULL, instant_ns INTEGER NOT NULL);
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, device TEXT, station TEXT, channel TEXT,
    start_ns INTEGER NOT NULL, raised_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL, detail TEXT NOT NULL
);
CREATE TABLE latest (key TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE files (name TEXT PRIMARY KEY, data BLOB NOT NULL);

CREATE TABLE kept (first INTEGER PRIMARY KEY, last INTEGER NOT NULL);
CREATE TABLE traffic (
    id INTEGER PRIMARY KEY, device INTEGER, time_ns INTEGER NOT NULL, event TEXT NOT NULL, position INTEGER, data BLOB
);
CREATE TABLE states (number INTEGER PRIMARY KEY, readings BLOB NOT NULL, state BLOB);
CREATE TABLE traces (number INTEGER PRIMARY KEY, snapshot BLOB NOT NULL);
CREATE TABLE clock_offsets (number INTEGER PRIMARY KEY, offsets_us BLOB NOT NULL, sigmas_us BLOB NOT NULL);
"""


def insert(database: sqlite3.Connection, table: str, rows: Sequence[Sequence[object]]) -> None:
    """Many rows a statement, since each statement ends by taking the interpreter from the loop's thread."""
    done = 0
    while done < len(rows):
        most = min(len(rows) - done, database.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // len(rows[0]), 512)
        count = 1 << most.bit_length() - 1  # few sizes, so that the statements stay cached
        places = ",".join([f"({','.join('?' * len(rows[0]))})"] * count)
        values = list(chain.from_iterable(rows[done : done + count]))
        database.execute(f"INSERT OR REPLACE INTO {table} VALUES {places}", values)
        done += count


class Record:
    def __init__(self, source: Path | sqlite3.Connection) -> None:
        self._database = sqlite3.connect(source) if isinstance(source, Path) else source
        self._database.row_factory = sqlite3.Row
        self.facts: dict[str, Any] = {key: json.loads(value) for key, value in self.rows("SELECT * FROM run")}

    def rows(self, query: str) -> list[sqlite3.Row]:
        return self._database.execute(query).fetchall()

    def stream(self, query: str) -> Iterator[sqlite3.Row]:
        """For more rows than memory should hold."""
        return self._database.execute(query)

    def column(self, query: str) -> NDArray[np.int64]:
        return np.fromiter((row[0] for row in self._database.execute(query)), dtype=np.int64)

    def latest(self, key: str) -> bytes | None:
        row = self._database.execute("SELECT value FROM latest WHERE key = ?", (key,)).fetchone()
        return None if row is None else bytes(row[0])

    def add_fact(self, key: str, value: object) -> None:
        with self._database:
            self._database.execute("INSERT OR REPLACE INTO run VALUES (?, ?)", (key, json.dumps(value)))
        self.facts[key] = value

    def drop_alarms(self, ids: Sequence[int]) -> None:
        with self._database:
            self._database.executemany("DELETE FROM alarms WHERE id = ?", [(each,) for each in ids])

    def make_one_file(self) -> None:
        """After the last write. Out of WAL mode the record opens even from a read-only folder."""
        with suppress(sqlite3.OperationalError):  # someone is reading it, or the disk is full; it is whole either way
            self._database.execute("PRAGMA busy_timeout = 100")
            self._database.execute(NO_JOURNAL)

    def close(self) -> None:
        self._database.close()
