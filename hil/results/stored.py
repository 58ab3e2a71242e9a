"""Opens a run folder, which may be someone else's: nothing that it names is imported, read or contacted."""

import json
import shutil
import sqlite3
import stat
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hil.errors import HilError, InputError
from hil.inputs.tables import check_format
from hil.results.folder import RunFolder
from hil.results.record import RUN_FORMAT, Record
from hil.results.soundness import flaws_against_rig, flaws_of_contents, flaws_of_tables
from hil.rig.load import rig_from_table
from hil.rig.overrides import override
from hil.rig.rig import Rig

_CANNOT_PREPARE = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)


@dataclass(frozen=True)
class StoredRun:
    folder: RunFolder
    record: Record

    def rig(self, overrides: Mapping[str, Any] | None = None) -> Rig:
        """As it ran, on the grid that the record keeps. Paths in `overrides` start at the working folder."""
        facts = self.record.facts
        table = {**facts["rig"], "grid": facts["grid"]}
        # The stored duration may be that of --duration, which is allowed to cut faults off.
        duration = table.pop("duration", None)
        changed = override(table, overrides or {})
        rig = rig_from_table(changed, facts["name"], str(self.folder.record), Path(), changed.pop("duration", duration))
        if not overrides:
            _refuse(self.folder.record, flaws_against_rig(self.record, rig))
        return rig


@contextmanager
def open_run(path: Path) -> Iterator[StoredRun]:
    """`path` is the folder, or a file in it. A run that was killed, or is still going, is read as it stands."""
    folder = RunFolder(path.parent if path.is_file() else path)
    if not folder.record.is_file():
        cause = f"it holds no {folder.record.name}" if folder.path.is_dir() else "there is no such folder"
        raise InputError(f"{path}: this is not a run folder: {cause}")
    with ExitStack() as cleanup, blaming_damage(folder.path):
        try:
            record = _read(folder.record, cleanup)
        except (sqlite3.DatabaseError, OSError) as error:
            raise InputError(f"{folder.record}: cannot read it: {error}") from None
        if "timing" not in record.facts:
            raise InputError(f"{path}: the run ended before its first instant")
        _refuse(folder.record, flaws_of_contents(record))
        yield StoredRun(folder, record)


@contextmanager
def blaming_damage(folder: Path) -> Iterator[None]:
    """No test of a folder finds all that can be wrong in it. The rest shows while it is used."""
    try:
        yield
    except (HilError, OSError):
        raise
    except Exception as error:
        raise InputError(f"{folder}: the results seem to be damaged: {error!r:.200}") from error


def has_file(file: Path) -> bool:
    """A link could lead to any file of this computer, and a pipe would never end."""
    try:
        if stat.S_ISREG(file.lstat().st_mode):
            return True
    except FileNotFoundError:
        return False
    raise InputError(f"{file}: this is not a plain file; delete it, or put the file itself in its place")


def read_results(file: Path, newest_format: int, remedy: str) -> dict[str, Any]:
    """A run's or a sweep's JSON."""
    try:
        results = {**json.loads(file.read_bytes())}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{file}: cannot read it ({error}); {remedy}") from None
    if "format" not in results:
        raise InputError(f"{file}: it is damaged, as it states no format; {remedy}")
    check_format(results, newest_format, str(file))
    return results


def _read(file: Path, cleanup: ExitStack) -> Record:
    log, _, _ = (has_file(Path(f"{file.resolve()}-{suffix}")) for suffix in ("wal", "shm", "journal"))
    try:
        database = _connect(file, "mode=ro", cleanup)
    except sqlite3.OperationalError as error:
        # A killed run's log needs an index, which SQLite cannot make in a read-only folder.
        if error.sqlite_errorcode & 0xFF not in _CANNOT_PREPARE:
            raise
        if log:
            scratch = cleanup.enter_context(TemporaryDirectory())
            shutil.copyfile(f"{file.resolve()}-wal", Path(scratch, f"{file.name}-wal"))
            database = _connect(shutil.copyfile(file, Path(scratch, file.name)), "mode=ro", cleanup)
        else:
            database = _connect(file, "immutable=1", cleanup)
    (stated,) = database.execute("PRAGMA user_version").fetchone()
    if stated < 1:
        is_empty = not database.execute("SELECT 1 FROM sqlite_master").fetchall()
        cause = "the run ended before its first instant" if is_empty else "this database is not the record of a run"
        raise InputError(f"{file}: {cause}")
    check_format({"format": stated}, RUN_FORMAT, str(file))
    _refuse(file, flaws_of_tables(database))
    return Record(database)


def _connect(file: Path, how: str, cleanup: ExitStack) -> sqlite3.Connection:
    database = cleanup.enter_context(closing(sqlite3.connect(f"{file.absolute().as_uri()}?{how}", uri=True)))
    database.executescript("PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON")
    database.execute("BEGIN")  # every query sees the same moment
    database.execute("SELECT count(*) FROM sqlite_master").fetchall()
    return database


def _refuse(file: Path, flaws: Iterator[str]) -> None:
    for flaw in flaws:
        raise InputError(f"{file}: the record is damaged: {flaw}")
