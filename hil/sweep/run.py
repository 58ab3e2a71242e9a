"""A whole sweep: hands the trials that its folder lacks to the workers, and sums them up."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from itertools import islice
from typing import Any

from hil.errors import BenchError, HilError, InputError
from hil.report.sweep_report import SWEEP_FORMAT
from hil.sweep.axes import Point, describe
from hil.sweep.folder import SweepFolder
from hil.sweep.plan import Plan, fault_of
from hil.sweep.search import TARGET, find_smallest
from hil.sweep.table import CONFIDENCE, rows_of
from hil.sweep.trial import Scores
from hil.sweep.workers import Workers

Watch = Callable[[str, int, int], None]
"""Is told what is being tried, how many of its trials are done, and how many there are."""

_QUEUED_A_WORKER = 3
_NAP_S = 0.5  # on Windows, Ctrl-C does not end a wait


class Sweep:
    def __init__(self, plan: Plan, folder: SweepFolder, hire: AbstractContextManager[Workers], watch: Watch) -> None:
        self._plan, self._folder, self._hire, self._watch = plan, folder, hire, watch
        self._cleanup = ExitStack()

    def run(self) -> dict[str, Any]:
        """What results.json holds."""
        plan = self._plan
        with self._cleanup:
            if plan.smallest is None:
                self._complete(plan.points, plan.seeds, plan.name)
                points, found = plan.points, None
            else:
                points = []
                found = [self._search(plan.smallest, point, points) for point in plan.points]
        results = {
            "format": SWEEP_FORMAT,
            "folder": str(self._folder.path),
            "rig": plan.name,
            "first_seed": plan.seeds.start,
            "seeds": len(plan.seeds),
            "confidence": CONFIDENCE,
            "rows": [row for point in points for row in rows_of(point, self._trials(point))],
            "smallest": found,
        }
        self._folder.write_results(results)
        return results

    @cached_property
    def _workers(self) -> Workers:
        return self._cleanup.enter_context(self._hire)

    def _trials(self, point: Point) -> list[Scores]:
        return [scores for _, scores in sorted(self._folder.trials(point).items())]

    def _search(self, key: str, point: Point, visited: list[Point]) -> dict[str, Any]:
        """Adds the points that it tried to `visited`."""
        plan, number, tried = self._plan, fault_of(key), set()
        assert number is not None

        def caught(size: Any, seeds: int) -> int:
            tried.add(size)
            here = point | {key: size}
            self._complete([here], plan.seeds[:seeds], describe(here))
            trials = [
                [fault["detected"] for fault in trial["faults"] if fault["number"] == number]  # one a device
                for trial in self._trials(here)[:seeds]
            ]
            if any(None in detected for detected in trials):
                raise InputError(f"--smallest {key}: the run ends before this fault does; give it a longer duration")
            return sum(map(all, trials))

        found = find_smallest(plan.sizes, len(plan.seeds), caught)
        visited += (point | {key: size} for size in plan.sizes if size in tried)
        return {"point": point, "key": key, "target": TARGET, "range": [plan.sizes[0], plan.sizes[-1]], **found}

    def _complete(self, points: Sequence[Point], seeds: range, title: str) -> None:
        lacking = [sorted(set(seeds) - self._folder.trials(point).keys()) for point in points]
        total = len(points) * len(seeds)
        done = total - sum(map(len, lacking))
        trials = self._to_run(points, lacking)
        running: dict[Future[Scores], tuple[Point, int]] = {}
        while done < total:
            self._watch(title, done, total)
            try:
                room = max(0, _QUEUED_A_WORKER * self._workers.count() - len(running))
                for point, packed, seed in islice(trials, room):
                    running[self._workers.submit(packed, seed)] = point, seed
                for future in wait(running, _NAP_S, FIRST_COMPLETED).done:
                    point, seed = running.pop(future)
                    self._folder.keep(point, seed, self._scores(future, point, seed))
                    done += 1
            except BrokenExecutor:
                raise BenchError("a worker died, perhaps for lack of memory; try fewer with --workers") from None
        self._watch(title, done, total)

    def _to_run(self, points: Sequence[Point], lacking: Sequence[list[int]]) -> Iterator[tuple[Point, bytes, int]]:
        for point, seeds in zip(points, lacking, strict=True):
            if seeds:
                packed = self._plan.setup(point).packed()
                yield from ((point, packed, seed) for seed in seeds)

    def _scores(self, future: Future[Scores], point: Point, seed: int) -> Scores:
        trial = f"the trial with {describe(point | {'seed': seed})}{self._workers.place}"
        try:
            return future.result()
        except HilError as error:
            raise type(error)(f"{trial}: {error}") from None
        except CancelledError:
            raise BenchError(f"{trial} was cancelled, as when the scheduler goes away") from None
        except Exception as error:
            if not self._workers.place:
                raise
            raise BenchError(f"{trial}: {type(error).__name__}: {error}") from None
