"""A sweep's folder: what was asked, every trial that has ended, and the results."""

import csv
import io
import json
import sqlite3
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from hil.errors import BenchError, InputError
from hil.inputs.tables import check_format
from hil.report.sweep_report import SWEEP_FORMAT
from hil.results.folder import written_whole
from hil.results.misses import as_text
from hil.sweep.axes import Point
from hil.sweep.trial import Scores

_RECORD = "sweep.sqlite"
_NAMES = ("device", "station", "channel")
_PRAGMAS = "PRAGMA trusted_schema = OFF; PRAGMA locking_mode = EXCLUSIVE;"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS sweep (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS trials (point TEXT, seed INTEGER, scores TEXT NOT NULL, PRIMARY KEY (point, seed));
"""


class SweepFolder:
    """Opens a new folder, or one that holds the same sweep. It is locked until it is closed, or its process dies."""

    def __init__(self, out: Path | None, rig_name: str, definition: dict[str, Any]) -> None:
        try:
            self.path = _new_folder(rig_name) if out is None else _named_folder(out)
            self._database = sqlite3.connect(self.path / _RECORD, timeout=0)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{out or 'sweeps'}: cannot make the sweep folder: {error}") from None
        try:
            self._claim({"format": SWEEP_FORMAT, **definition})
        except InputError:
            self.close()
            raise

    def trials(self, point: Point) -> dict[int, Scores]:
        """By seed."""
        rows = self._database.execute("SELECT seed, scores FROM trials WHERE point = ?", (_text(point),))
        return {seed: json.loads(scores) for seed, scores in rows}

    def keep(self, point: Point, seed: int, scores: Scores) -> None:
        try:
            with self._database:
                self._database.execute("INSERT INTO trials VALUES (?, ?, ?)", (_text(point), seed, _text(scores)))
        except sqlite3.OperationalError as error:
            raise BenchError(f"{self.path}: cannot write it: {error}") from None

    def write_results(self, results: dict[str, Any]) -> None:
        rows = [{**row["point"], **{key: row[key] for key in row if key != "point"}} for row in results["rows"]]
        table = io.StringIO()
        writer = csv.DictWriter(table, list(rows[0]))
        writer.writeheader()
        writer.writerows(row | {key: as_text(row[key]) for key in _NAMES if row.get(key)} for row in rows)
        self._write("results.csv", table.getvalue())
        self._write("results.json", json.dumps(results, indent=2, ensure_ascii=False, default=str) + "\n")

    def close(self) -> None:
        self._database.close()

    def _claim(self, definition: dict[str, Any]) -> None:
        asked = {key: _text(value) for key, value in definition.items()}
        try:
            self._database.executescript(f"{_PRAGMAS} BEGIN EXCLUSIVE; {_SCHEMA}")
            if self._database.execute("SELECT 1 FROM sqlite_master WHERE type IN ('view', 'trigger')").fetchall():
                raise sqlite3.DatabaseError("it has views or triggers, which no sweep writes")
            held = dict(self._database.execute("SELECT key, value FROM sweep"))
            if (stated := str(held.get("format"))).isdecimal():
                check_format({"format": int(stated)}, SWEEP_FORMAT, str(self.path / _RECORD))
            if not held:
                self._database.executemany("INSERT INTO sweep VALUES (?, ?)", asked.items())
            self._database.commit()
        except sqlite3.Error as error:
            why = "another sweep is running in it" if "locked" in str(error) else f"cannot use {_RECORD}: {error}"
            raise InputError(f"{self.path}: {why}; name a new folder") from None
        if held and (differing := [key for key in asked if held.get(key) != asked[key]]):
            raise InputError(
                f"{self.path}: this folder holds another sweep, which differs in its {' and '.join(differing)}; "
                "repeat that sweep's command to resume it, or name a new folder"
            )

    def _write(self, name: str, text: str) -> None:
        try:
            with written_whole(self.path / name) as file:
                file.write(text)
        except OSError as error:
            raise BenchError(f"{self.path / name}: cannot write it: {error.strerror}") from None


def _new_folder(rig_name: str) -> Path:
    stem = f"{rig_name}-{datetime.now(UTC):%Y%m%d-%H%M%S}"
    Path("sweeps").mkdir(exist_ok=True)
    attempts = count(2)
    path = Path("sweeps", stem)
    while True:
        try:
            path.mkdir()
        except FileExistsError:
            path = Path("sweeps", f"{stem}-{next(attempts)}")
        else:
            return path


def _named_folder(path: Path) -> Path:
    if path.is_file():
        raise InputError(f"{path}: this is a file; name a new folder for the sweep")
    path.mkdir(parents=True, exist_ok=True)
    if any(path.iterdir()) and not (path / _RECORD).exists():
        raise InputError(f"{path}: this folder is not empty, and holds no sweep; name a new one")
    return path


def _text(value: object) -> str:
    return json.dumps(value, sort_keys=True, default=str)
