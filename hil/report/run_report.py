"""report.html of a run: at the run's end, or again from its folder."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.report.data import run_data
from hil.report.page import REPORT, write_page
from hil.results.record import RUN_FORMAT
from hil.results.stored import StoredRun, has_file, open_run, read_results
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
    with open_run(path) as run:
        stored, file = _stored_summary(run), out or run.folder.path / REPORT
        summary = stored or summarise(run.record, run.rig(), str(run.folder.path))
        if stored is None:
            with suppress(OSError):  # the folder may be read-only, and the page meant for another
                store_summary(run.folder, summary)
        _write(run, summary, file)
        return file


def summary_of(run: StoredRun) -> dict[str, Any]:
    """The one that the run left, so that its verdict stands whichever version draws the page."""
    return _stored_summary(run) or summarise(run.record, run.rig(), str(run.folder.path))


def _stored_summary(run: StoredRun) -> dict[str, Any] | None:
    """None too if it is that of a report made while the run still went on."""
    file, remedy = run.folder.summary, "delete it, and it is made again"
    if not has_file(file):
        return None
    summary, recorded = read_results(file, RUN_FORMAT, remedy), run.record.rows("SELECT count(*) FROM instants")[0][0]
    if not 0 <= summary["instants"]["total"] <= recorded:
        raise InputError(f"{file}: it counts instants that the record lacks; {remedy}")
    if summary["interrupted"] and summary["instants"]["total"] < recorded:
        return None
    return summary | {"folder": str(run.folder.path)}


def _write(run: StoredRun, summary: dict[str, Any], file: Path) -> None:
    write_page(file, f"{summary['rig']}: {summary['verdict']}", run_data(run, summary))
