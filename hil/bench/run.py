"""A whole run: prepare the rig, drive it, and leave a run folder with a verdict."""

import asyncio
import threading
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from hil.bench.bookkeeping import RunResult, keep_run, opening_facts, writer_of
from hil.bench.controls import Controls
from hil.bench.emulator_process import EmulatorProcess
from hil.bench.emulators import Emulation, Stage
from hil.bench.forecasts import record_forecasts
from hil.bench.preparation import check_addresses, compile_estimator, start_estimator
from hil.bench.progress import Progress, Watch
from hil.bench.real import run_real
from hil.bench.recordings import Recordings
from hil.bench.session import Parts
from hil.bench.stated_start import keeps_host_time, refuse_passed_start
from hil.bench.virtual import run_virtual
from hil.collector import seldom_collecting
from hil.plant import Plant
from hil.results.folder import claim_folder
from hil.results.record import UNFINISHED
from hil.results.recorder import Recorder
from hil.results.room import room_for_bulk
from hil.results.summary import summarise
from hil.rig.rig import Rig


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
