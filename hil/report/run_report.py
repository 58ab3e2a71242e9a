"""report.html of a run: at the run's end, or again from its folder."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.report.data import run_data
from hil.report.page import REPORT, write_page
from hil.results.stored import StoredRun, open_run
from hil.results.summary import store_summary, summarise


def report_at_end(run: StoredRun, summary: dict[str, Any]) -> None:
    """Whatever goes wrong here becomes a note in the summary, and does not cost the verdict."""
    try:
        _write(run, summary, run.folder.path / REPORT)
    except Exception as error:
        summary["notes"].append(f"There is no {REPORT} ({error}); try hil report on the run's folder.")
        with suppress(OSError):
            store_summary(run.folder, summary)


def report_again(path: Path, out: Path | None) -> Path:
    """A run that was killed also gets its summary.json."""
    with open_run(path) as run, readable(run.folder.path):
        summary, file = summary_of(run), out or run.folder.path / REPORT
        if not run.folder.summary.exists():
            with suppress(OSError):  # the folder may be read-only, and the page meant for another
                store_summary(run.folder, summary)
        _write(run, summary, file)
        return file


def summary_of(run: StoredRun) -> dict[str, Any]:
    """The one that the run left, so that its verdict stands whichever version draws the page."""
    if not run.folder.summary.exists():
        return summarise(run.record, run.rig(), str(run.folder.path))
    try:
        return {**json.loads(run.folder.summary.read_text("utf-8")), "folder": str(run.folder.path)}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{run.folder.summary}: cannot read it ({error}); delete it, and it is made again") from None


@contextmanager
def readable(folder: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.DatabaseError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder}: the results are damaged, or of another version: {error!r}") from None


def _write(run: StoredRun, summary: dict[str, Any], file: Path) -> None:
    write_page(file, f"{summary['rig']}: {summary['verdict']}", run_data(run, summary))
