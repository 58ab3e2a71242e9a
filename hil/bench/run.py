"""A whole run: prepare the rig, drive it, and leave a run folder with a verdict."""

import asyncio
import math
import platform
import sqlite3
import threading
import time
from collections.abc import Awaitable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.bench.controls import Controls
from hil.bench.emulator_process import EmulatorProcess
from hil.bench.emulators import Emulation, Stage
from hil.bench.forecasts import record_forecasts
from hil.bench.own.estimator import OwnEstimator
from hil.bench.preparation import check_addresses, start_estimator
from hil.bench.progress import STOPPED_EARLY, Progress, Watch
from hil.bench.real import run_real
from hil.bench.recordings import Recordings
from hil.bench.session import Parts
from hil.bench.stated_start import keeps_host_time, refuse_passed_start
from hil.bench.true_values import true_values
from hil.bench.virtual import run_virtual
from hil.collector import seldom_collecting
from hil.errors import BenchError, HilError
from hil.grid.file import grid_to_table
from hil.plant import Plant
from hil.report.run_report import report_at_end
from hil.results.bulk import Bulk
from hil.results.examination import Examiner
from hil.results.folder import RunFolder, claim_folder
from hil.results.record import UNFINISHED, Record
from hil.results.recorder import Recorder
from hil.results.room import room_for_bulk
from hil.results.stored import StoredRun
from hil.results.stored_rig import stored_table
from hil.results.summary import summarise, write_summary
from hil.results.traces import Tracer
from hil.results.voltage_error import VoltageErrors
from hil.results.writer import Writer
from hil.rig.rig import Rig

if TYPE_CHECKING:
    from hil.estimation import Estimator

_CACHED_COMPILE_S = 2.5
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


async def run_rig(
    rig: Rig, *, virtual: bool, out: Path | None, stop: threading.Event, watch: Watch, controls: Controls | None = None
) -> RunResult:
    """Setting `stop` ends the run early and keeps it. So does cancelling, which is then passed on."""
    check_addresses(rig, virtual)
    if not virtual and keeps_host_time(rig):
        refuse_passed_start(rig, rig.settings.warm_up_ns)
    folder = claim_folder(out, rig.name)
    with ExitStack() as cleanup:
        cleanup.callback(folder.discard_if_unused)
        cap_bytes = room_for_bulk(rig, folder.path)
        if controls is not None:
            cleanup.callback(controls.end)
        emulators = None
        if not virtual and any(device.is_emulated for device in rig.devices):
            emulators = EmulatorProcess(stop)  # it makes the devices while this process makes the estimator
            cleanup.callback(emulators.close)
        watch(Progress("preparing", folder=folder.path))
        with seldom_collecting():
            recordings = await asyncio.to_thread(Recordings, rig)
            emulation = await asyncio.to_thread(_emulation, rig, emulators)
            estimator = await compile_estimator(rig, virtual, stop, watch, cleanup)
            stage = emulation.stage
            facts = await asyncio.to_thread(opening_facts, rig, virtual, [*recordings.warnings, *stage.warnings])
        if emulators is not None:
            await asyncio.to_thread(emulators.wait_until_loaded)

        recorder = Recorder(writer_of(rig, stage, facts, folder, cap_bytes), background=not virtual)
        parts = Parts(rig, estimator, recorder, stop, watch, controls)
        if virtual:
            return await keep_run(run_virtual(parts, emulation, recordings), parts, stage, folder)
        return await keep_run(run_real(parts, emulation, recordings, emulators), parts, stage, folder)


def _emulation(rig: Rig, emulators: EmulatorProcess | None) -> Emulation:
    emulation = Emulation(rig, Stage(rig))
    if emulators is not None:
        emulators.load(emulation)
    return emulation


def run_unkept(rig: Rig, solved: Plant | None, forecasts: dict[int, str]) -> dict[str, Any]:
    """The summary of a virtual run that leaves no folder. Runs that differ only in their seed share the arguments."""
    emulation = Emulation(rig, Stage(rig, solved))
    facts = {"seed": rig.settings.seed, "clock": "virtual", "notes": [], "ending": UNFINISHED}
    writer = writer_of(rig, emulation.stage, facts, None, 0)
    recorder = Recorder(writer, background=False)
    with ExitStack() as cleanup:
        parts = Parts(rig, start_estimator(rig, True, cleanup), recorder, threading.Event(), lambda _: None)
        asyncio.run(run_virtual(parts, emulation, Recordings(rig)))
    recorder.close()
    with closing(writer.in_memory()) as record:
        record_forecasts(record, rig, emulation.stage, forecasts)
        return summarise(record, rig, None)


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
            summary = write_summary(folder, record, rig)
            report_at_end(StoredRun(folder, record), summary)
            return summary
    except (OSError, sqlite3.OperationalError) as error:
        raise BenchError(f"cannot write {folder.summary.name}: {getattr(error, 'strerror', error)}") from None


async def compile_estimator(
    rig: Rig, virtual: bool, stop: threading.Event, watch: Watch, cleanup: ExitStack
) -> "Estimator | OwnEstimator | None":
    """Compiling cannot be interrupted, and Ctrl-C should not have to wait for it."""
    outcome: list[Estimator | OwnEstimator | Exception | None] = []

    def work() -> None:
        try:
            outcome.append(start_estimator(rig, virtual, cleanup))
        except Exception as error:
            outcome.append(error)

    threading.Thread(target=work, daemon=True).start()
    slow_after_s = time.monotonic() + _CACHED_COMPILE_S
    while not outcome:
        if time.monotonic() > slow_after_s:
            slow_after_s = math.inf
            watch(Progress("preparing the estimator, which the first run must also compile"))
        if stop.is_set():
            raise BenchError(STOPPED_EARLY)
        await asyncio.sleep(0.005)
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]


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
