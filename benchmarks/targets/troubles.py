"""A frame that loses a PMU, has a gross error or switches a branch, beside a clean frame.

Each trouble strikes a place that has had none before, so nothing is cached for its first frame, and then lasts.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

import hil
from benchmarks.targets.row import Row, WrongAnswerError, duration
from benchmarks.targets.series import CASES, Frame, Ours, Series, covering_pmus, load_grid, require_near
from hil.grid.arrays import Complexes

PLACES, LASTING_FRAMES, GROSS_SIGMAS = 15, 4, 30
Strike = Callable[[int], tuple[Frame, Complexes, tuple[str, ...]]]  # a frame's values, and what must be rejected


class Troubles:
    """On a grid that any one PMU may leave, with a status channel on some branches that carry little."""

    def __init__(self, case: str) -> None:
        grid = load_grid(case)
        self._series = series = Series(grid, covering_pmus(grid, 2))
        first, self._names, self._rng = series.frame(0), np.array(series.quantities), np.random.default_rng(0)
        self._sites = np.array([name.split(":")[1] for name in series.quantities])
        self._opened = self._meshed_branches(first)
        statuses = [f"closed:{grid.branches[k].from_bus}:{grid.branches[k].to_bus}" for k in self._opened]
        sigma = [*first.sigma.tolist(), *[1.0] * PLACES]
        self._estimator = hil.make_estimator("linear", grid, series.quantities + statuses, sigma)
        self._rms_pu = Ours(series, "linear").rms_pu
        self._sigma = first.sigma

    def clean(self, number: int) -> tuple[Frame, Complexes, tuple[str, ...]]:
        frame = self._series.frame(number, self._sigma)
        return frame, np.r_[frame.values, np.ones(PLACES)], ()

    def lost_pmu(self, place: int) -> Strike:
        rows = np.flatnonzero(self._sites == self._rng.choice(self._sites))

        def strike(number: int) -> tuple[Frame, Complexes, tuple[str, ...]]:
            frame, values, _ = self.clean(number)
            values[rows] = np.nan
            return frame, values, ()

        return strike

    def gross_error(self, place: int) -> Strike:
        row = self._rng.choice(np.flatnonzero(np.char.startswith(self._names, "V:")))

        def strike(number: int) -> tuple[Frame, Complexes, tuple[str, ...]]:
            frame, values, _ = self.clean(number)
            values[row] *= 1 + GROSS_SIGMAS * self._sigma[row]
            return frame, values, (str(self._names[row]),)

        return strike

    def opened_branch(self, place: int) -> Strike:
        grid, branches = self._series.grid, list(self._series.grid.branches)
        branches[self._opened[place]] = replace(branches[self._opened[place]], in_service=False)
        series = Series(replace(grid, branches=tuple(branches)), self._series.quantities)

        def strike(number: int) -> tuple[Frame, Complexes, tuple[str, ...]]:
            frame = series.frame(number, self._sigma)
            return frame, np.r_[frame.values, np.arange(PLACES) != place], ()

        return strike

    def time_s(self, frame: Frame, values: Complexes, wrong: tuple[str, ...]) -> float:
        started_s = time.perf_counter()
        estimate = self._estimator.estimate(values)
        voltages = estimate.voltages
        taken_s = time.perf_counter() - started_s
        require_near("gridhil", voltages, frame, self._rms_pu)
        if not set(wrong) <= set(estimate.rejected):
            raise WrongAnswerError(f"{estimate.rejected} was rejected, not {wrong}")
        return taken_s

    def _meshed_branches(self, frame: Frame) -> list[int]:
        """Single circuits that close a triangle, so that opening one splits nothing; the least loaded first."""
        grid, neighbours = self._series.grid, defaultdict(set)
        for near, far in grid.circuits:
            neighbours[near].add(far)
        currents = np.abs(grid.ac.from_admittance @ frame.truth.voltages)
        ends = ((k, grid.branches[k].from_bus, grid.branches[k].to_bus) for k in np.argsort(currents).tolist())
        return [k for k, a, b in ends if len(grid.circuits[a, b]) == 1 and neighbours[a] & neighbours[b]][:PLACES]


def rows() -> Iterator[Row]:
    for size, case in CASES.items():
        troubles = Troubles(case)
        kinds = {
            "loses a PMU": troubles.lost_pmu,
            "gross error": troubles.gross_error,
            "switches": troubles.opened_branch,
        }
        for kind, make in kinds.items():
            clean_s, first_s, lasting_s = [], [], []
            for place in range(PLACES):
                strike = make(place)
                frames = [*map(troubles.clean, range(6)), *map(strike, range(6, 7 + LASTING_FRAMES))]
                times_s = [troubles.time_s(*each) for each in frames]
                clean_s, first_s, lasting_s = clean_s + times_s[3:6], [*first_s, times_s[6]], lasting_s + times_s[7:]
            clean = np.median(clean_s)
            for when, taken in (("first frame", np.median(first_s)), ("while it lasts", np.median(lasting_s))):
                work = f"{size} buses, {kind}: {when}"
                yield Row(work, duration(taken), f"{duration(clean)} clean", taken / clean, "times the cost", at_most=5)
