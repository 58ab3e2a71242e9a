"""One replay, from a stored run to a run folder of its own."""

import asyncio
import re
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

from hil.bench.bookkeeping import RunResult, keep_run, opening_facts, writer_of
from hil.bench.emulators import Stage
from hil.bench.preparation import compile_estimator
from hil.bench.progress import Progress, Watch
from hil.bench.session import Parts
from hil.loop.deadline import Cause, Referee
from hil.replay.changes import is_unchanged, replayed_rig
from hil.replay.coverage import Coverage
from hil.replay.likeness import differences
from hil.replay.player import Player
from hil.replay.referee import FollowingReferee
from hil.replay.truth import with_recorded_trajectory
from hil.results.folder import RunFolder, claim_folder
from hil.results.record import Record
from hil.results.recorder import Recorder
from hil.results.room import room_for_bulk
from hil.results.stored import StoredRun
from hil.results.stored_rig import without_secrets
from hil.rig.rig import Rig

if TYPE_CHECKING:
    from hil.estimation import Estimate


@dataclass
class _Stopwatch:
    """Times the estimator on the wall clock, which the replay's own clock knows nothing of."""

    times_ns: list[int] = field(default_factory=list)

    def referee(self, build: Any, schedule: Any, clock: Any, estimate: Any, *rest: Any) -> Referee:
        def timed(*arguments: Any) -> "Estimate":
            began_ns = time.perf_counter_ns()
            result: Estimate = estimate(*arguments)
            self.times_ns.append(time.perf_counter_ns() - began_ns)
            return result

        referee: Referee = build(schedule, clock, estimate and timed, *rest)
        return referee


class Replay:
    """Making one refuses what cannot be replayed. With `afresh`, even an unchanged rig is aligned anew."""

    def __init__(self, stored: StoredRun, changes: Mapping[str, Any], *, afresh: bool = False) -> None:
        self._stored, self._record, self._facts = stored, stored.record, stored.record.facts
        recorded = stored.rig()
        self.rig: Rig = replayed_rig(stored, recorded, changes)
        self._changes = dict(changes)
        self._coverage = Coverage(stored, recorded)
        self._instants = self._coverage.instants
        self._following = is_unchanged(recorded, self.rig) and not afresh and not self._coverage.has_gaps
        self._reseeded = self.rig.settings.seed != recorded.settings.seed
        self._stopwatch = _Stopwatch()

    def run(self, out: Path | None, stop: threading.Event, watch: Watch) -> RunResult:
        return asyncio.run(self._run(out, stop, watch))

    async def _run(self, out: Path | None, stop: threading.Event, watch: Watch) -> RunResult:
        folder = claim_folder(out, f"{file_name(self.rig.name)}-replay")
        with ExitStack() as cleanup:
            cleanup.callback(folder.discard_if_unused)
            rig = with_recorded_trajectory(self.rig, self._record, cleanup)
            keeping = _keeping_all(rig, self._instants)
            cap_bytes = room_for_bulk(keeping, folder.path)
            watch(Progress("preparing"))
            stage = Stage(rig)
            stage.start_ns = self._facts["timing"]["start_ns"]
            estimator = await compile_estimator(rig, True, stop, watch, cleanup)
            facts = opening_facts(rig, True, [*self._notes(), *stage.warnings])
            facts["replay"] = self._description()
            recorder = Recorder(writer_of(keeping, stage, facts, folder, cap_bytes), background=False)
            build = partial(FollowingReferee, self._record) if self._following else Referee
            parts = Parts(rig, estimator, recorder, stop, watch, referee=partial(self._stopwatch.referee, build))
            return await keep_run(self._play(parts, folder), parts, stage, folder)

    async def _play(self, parts: Parts, folder: RunFolder) -> None:
        recorder, player = (
            parts.recorder,
            Player(self._record, parts, self._facts["timing"]["first_index"] + self._instants),
        )
        player.warm_up()
        recorder.batch.facts["start_notes"] = self._facts["start_notes"]
        await player.play(following=self._following)
        if self._facts["ending"] != "complete":
            recorder.batch.facts["ending"] = self._facts["ending"]
        elif self._coverage.not_kept:
            recorder.batch.facts["ending"] = "interrupted"
        recorder.flush()
        found, rounding_pu = None, None
        with closing(Record(folder.record)) as replayed:
            if self._coverage.has_gaps:
                self._coverage.drop_alarms_of_gaps(replayed)
            elif self._following and not parts.stop.is_set() and "full_from" not in replayed.facts:
                found, rounding_pu = differences(self._record, replayed, self._instants)
        recorder.batch.facts["replay"] = self._description(found, rounding_pu)

    def _description(self, found: list[str] | None = None, rounding_pu: float | None = None) -> dict[str, Any]:
        times_ns = self._stopwatch.times_ns
        return {
            "of": str(self._stored.folder.path),
            "changes": without_secrets(self._changes),
            "alignment": "recorded" if self._following else "afresh",
            "matched": None if found is None else not found,
            "differences": found or [],
            "rounding_pu": rounding_pu,
            "instants_not_kept": self._coverage.not_kept,
            "gaps": self._coverage.has_gaps,
            "recorded_versions": self._facts["versions"],
            "compute_ms": round(median(times_ns) / 1e6, 3) if times_ns else None,
        }

    def _notes(self) -> Iterator[str]:
        duration_ns = self.rig.settings.duration_ns
        if "duration" in self._changes and duration_ns and self.rig.cadence.count_in(duration_ns) > self._instants:
            yield "The recording ended before the duration did."
        if self._reseeded:
            yield "The seed changes only the injected faults: the devices' noise is in the recording."
        stalled = self._record.rows(f"SELECT count(*) FROM instants WHERE cause = '{Cause.BENCH_STALLED}'")[0][0]
        if stalled and not self._following:
            yield (
                f"The recorded bench stalled at {stalled} of its instants. Reads that the kernel did not stamp, such "
                "as a serial port's, carry that stall in their arrival times, and may show as late here."
            )
        yield from self._coverage.notes()


def file_name(name: str) -> str:
    """A name from a record, made fit to be part of a path."""
    return re.sub(r"[^\w.-]|^\.", "_", name)[:50]


def _keeping_all(rig: Rig, instants: int) -> Rig:
    """A replay is about the size of its source, so it needs no cap of its own."""
    record = rig.settings.record.model_copy(update={"keep": "all", "cap_bytes": sys.maxsize})
    update = {"record": record, "duration_ns": rig.cadence.time_ns(instants)}
    return replace(rig, settings=rig.settings.model_copy(update=update))
