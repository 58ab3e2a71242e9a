"""Opens a run folder, which may be someone else's: nothing that it names is imported or contacted."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.results.folder import RunFolder
from hil.results.record import RUN_FORMAT, Record
from hil.rig.load import rig_from_table
from hil.rig.overrides import override
from hil.rig.rig import Rig


@dataclass(frozen=True)
class StoredRun:
    folder: RunFolder
    record: Record

    def rig(self, overrides: Mapping[str, Any] | None = None) -> Rig:
        """As it ran, on the grid that the record keeps."""
        facts = self.record.facts
        table = {**facts["rig"], "grid": facts["grid"]}
        # The stored duration may be that of --duration, which is allowed to cut faults off.
        duration = table.pop("duration", None)
        changed = override(table, overrides or {})
        source = str(self.folder.record)
        return rig_from_table(changed, facts["name"], source, self.folder.path, changed.pop("duration", duration))


@contextmanager
def open_run(path: Path) -> Iterator[StoredRun]:
    """`path` is the folder, or a file in it. The run may be finished, killed, or still going."""
    folder = RunFolder(path.parent if path.is_file() else path)
    if not folder.record.is_file():
        cause = f"it holds no {folder.record.name}" if folder.path.is_dir() else "there is no such folder"
        raise InputError(f"{path}: this is not a run folder: {cause}")
    try:
        with closing(sqlite3.connect(folder.record)) as database:
            (stated,) = database.execute("PRAGMA user_version").fetchone()
        if stated > RUN_FORMAT:
            raise InputError(f"{path}: format {stated} is newer than this gridhil reads ({RUN_FORMAT}); upgrade it")
        record = Record(folder.record)
    except sqlite3.DatabaseError as error:
        raise InputError(f"{folder.record}: cannot read it: {error}") from None
    with closing(record):
        if "timing" not in record.facts:
            raise InputError(f"{path}: the run ended before its first instant")
        yield StoredRun(folder, record)
