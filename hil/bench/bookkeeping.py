"""A run's folder from its opening facts to its verdict, however the run ends."""

import platform
import sqlite3
from collections.abc import Awaitable
from contextlib import closing, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hil.bench.emulators import Stage
from hil.bench.forecasts import record_forecasts
from hil.bench.progress import STOPPED_EARLY
from hil.bench.session import Parts
from hil.bench.true_values import true_values
from hil.errors import BenchError, HilError
from hil.grid.file import grid_to_table
from hil.report.run_report import report_at_end
from hil.results.bulk import Bulk
from hil.results.examination import Examiner
from hil.results.folder import RunFolder
from hil.results.record import UNFINISHED, Record
from hil.results.stored import StoredRun
from hil.results.stored_rig import stored_table
from hil.results.summary import store_summary, summarise
from hil.results.traces import Tracer
from hil.results.voltage_error import VoltageErrors
from hil.results.writer import Writer
from hil.rig.rig import Rig

_RECORDED_VERSIONS = ("gridhil", "numpy", "scipy", "numba")


@dataclass(frozen=True)
class RunResult:
    """A finished run. `summary` is the content of its folder's summary.json."""

    summary: dict[str, Any]
    folder: Path

    @property
    def passed(self) -> bool:
        return bool(self.summary["verdict"] == "pass")

    def __bool__(self) -> bool:
        """So that a test which forgets `.passed` still fails."""
        return self.passed

    def __repr__(self) -> str:
        return f"RunResult(verdict={self.summary['verdict']!r}, folder={str(self.folder)!r})"


def opening_facts(rig: Rig, virtual: bool, notes: list[str]) -> dict[str, Any]:
    return {
        "name": rig.name,
        "rig": stored_table(rig),
        "grid": rig.grid and grid_to_table(rig.grid),
        "seed": rig.settings.seed,
        "clock": "virtual" if virtual else "real",
        "versions": {
            "python": platform.python_version(),
            **{name: version(name) for name in _RECORDED_VERSIONS},
        },
        "platform": platform.platform(),
        "measurements": [[feed.name, m.label, str(m.quantity)] for feed in rig.set_feeds for m in feed.measurements],
        "notes": notes,
        "ending": UNFINISHED,
    }


def writer_of(rig: Rig, stage: Stage, facts: dict[str, Any], folder: RunFolder | None, cap_bytes: int) -> Writer:
    examiner = Examiner(rig.feeds, rig.examined, rig.trusted, stage.truth)
    errors = VoltageErrors(rig.grid, rig.set_feeds, stage.state) if rig.grid and stage.plant else None
    if folder is None or rig.settings.record.keep == "none":
        return Writer(folder, rig, facts, errors, examiner, None)
    tracer = Tracer(rig, lambda traced: true_values(stage, traced))
    return Writer(folder, rig, facts, errors, examiner, Bulk(rig, tracer, cap_bytes))


async def keep_run(running: Awaitable[None], parts: Parts, stage: Stage, folder: RunFolder) -> RunResult:
    """However the run ends, what it has recorded is kept and summed up."""
    recorder = parts.recorder
    try:
        try:
            await running
        except BaseException as error:
            recorder.batch.facts |= {"error": str(error)} if isinstance(error, Exception) else {"ending": "interrupted"}
            with suppress(BenchError):
                _finish(parts, stage, folder)
            raise
        return RunResult(_finish(parts, stage, folder), folder.path)
    except HilError as error:
        if not folder.record.exists():
            raise
        advice = "" if folder.summary.exists() else ", and hil report sums it up once there is room"
        raise type(error)(f"{error}; the run so far is in {folder.path}{advice}") from None


def _finish(parts: Parts, stage: Stage, folder: RunFolder) -> dict[str, Any]:
    rig, recorder = parts.controls.rig if parts.controls else parts.rig, parts.recorder
    try:
        recorder.close()
    finally:
        if not recorder.began:
            folder.discard()
    if not recorder.began:
        raise BenchError(STOPPED_EARLY)
    try:
        with closing(Record(folder.record)) as record:
            with suppress(sqlite3.OperationalError):  # a reader or a full disk costs the forecasts, not the summary
                record_forecasts(record, rig, stage, {})
            record.make_one_file()
            summary = summarise(record, rig, str(folder.path))
            store_summary(folder, summary)
            report_at_end(StoredRun(folder, record), summary)
            return summary
    except (OSError, sqlite3.OperationalError) as error:
        raise BenchError(f"cannot write {folder.summary.name}: {getattr(error, 'strerror', error)}") from None
