"""Runs the estimator on released sets, and rules on each instant: on time, or a miss and its cause."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

from hil.loop.align import MeasurementSet
from hil.loop.budget import Budget
from hil.loop.clock import Clock
from hil.loop.schedule import Schedule

if TYPE_CHECKING:
    from hil.estimation import Estimate


class Outcome(StrEnum):
    ON_TIME = "on_time"
    LATE = "late"
    SKIPPED = "skipped"
    NO_ESTIMATE = "no_estimate"


class Cause(StrEnum):
    BENCH_STALLED = "bench-stalled"
    EMULATORS_BEHIND = "emulators-behind"
    SLOW_ESTIMATOR = "slow-estimator"
    NO_DATA = "no-data"
    ESTIMATOR_FAILED = "estimator-failed"
    ESTIMATOR_RAISED = "estimator-raised"
    ESTIMATOR_HUNG = "estimator-hung"
    ESTIMATOR_CRASHED = "estimator-crashed"
    ESTIMATOR_NONSENSE = "estimator-nonsense"


class EstimatorError(Exception):
    """A lab's own estimator has let one instant down."""

    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


@dataclass(frozen=True, slots=True)
class Ruling:
    """How one instant ended."""

    measured: MeasurementSet
    outcome: Outcome
    cause: Cause | None
    estimate: "Estimate | None"  # None unless there is an estimator, and the outcome is on time or late
    failure: str | None
    released_ns: int
    started_ns: int
    finished_ns: int
    due_ns: int
    removals: int = 0  # that there was time for
    out_of_time: bool = False  # a further removal was refused

    def latencies_ns(self) -> tuple[int, int, int]:
        """Estimate, bench and end to end."""
        since = self.released_ns, self.measured.last_arrival_ns or self.released_ns, self.measured.instant_ns
        return self.finished_ns - since[0], self.finished_ns - since[1], self.finished_ns - since[2]


class Referee:
    """With no estimator, an instant is served by any set that has data."""

    def __init__(
        self,
        schedule: Schedule,
        clock: Clock,
        estimate: "Callable[[MeasurementSet, Budget], Estimate] | None",
        burden: Callable[[int], None] = lambda instant_ns: None,
        waited_ns: Callable[[], int] = lambda: 0,
    ) -> None:
        """The estimator's time includes what `burden` takes for an instant, and the total that `waited_ns` gives."""
        self._waited_ns = waited_ns
        self._burden = burden
        self._schedule = schedule
        self._clock = clock
        self._estimate = estimate
        self._budget = Budget(clock, schedule.cadence.period_ns)
        self._usual_cost_ns = 0
        self._estimator_behind_until_ns = 0

    def rule(self, measured: MeasurementSet, released_ns: int) -> Ruling:
        due_ns = self._schedule.due_ns(measured.index)
        started_ns = self._clock.now_ns()
        estimate, failure, cost_ns = None, None, self._usual_cost_ns
        has_data = measured.last_arrival_ns is not None
        skipped = has_data and self._must_skip(started_ns - due_ns)
        budget = self._budget
        budget.open(due_ns)
        cause: Cause | None = None
        if has_data and not skipped and self._estimate is not None:
            working_ns = self._clock.working_ns() + self._waited_ns()
            try:
                estimate = self._estimate(measured, budget)
            except EstimatorError as error:
                cause, failure = error.cause, str(error)
            budget.close()
            self._burden(measured.instant_ns)
            cost_ns = self._clock.working_ns() + self._waited_ns() - working_ns
            self._usual_cost_ns += (cost_ns - self._usual_cost_ns) // 4
            if estimate is not None and (failure := estimate.failure) is not None:
                estimate = None
        finished_ns = self._clock.now_ns()
        if cause is Cause.ESTIMATOR_HUNG:
            self._estimator_behind_until_ns = finished_ns

        served = has_data if self._estimate is None else estimate is not None
        if served:
            outcome = Outcome.LATE if finished_ns > due_ns else Outcome.ON_TIME
        else:
            outcome = Outcome.SKIPPED if skipped else Outcome.NO_ESTIMATE
        if outcome in (Outcome.LATE, Outcome.SKIPPED) or (not served and started_ns > due_ns):
            behind = self._why_behind(measured, cost_ns, due_ns, finished_ns)
            cause = cause or behind
        elif not served and cause is None:
            cause = Cause.ESTIMATOR_FAILED if _has_values(measured) else Cause.NO_DATA
        if cause in (Cause.NO_DATA, Cause.ESTIMATOR_FAILED, Cause.SLOW_ESTIMATOR) and measured.is_starved:
            cause = Cause.EMULATORS_BEHIND
        times_ns = released_ns, started_ns, finished_ns, due_ns
        return Ruling(measured, outcome, cause, estimate, failure, *times_ns, budget.granted, budget.exhausted)

    def _must_skip(self, overdue_ns: int) -> bool:
        """A late estimate is better than none, unless working off the backlog would cost a timely one."""
        period_ns = self._schedule.cadence.period_ns
        return overdue_ns > 0 and (overdue_ns // period_ns + 1) * self._usual_cost_ns > period_ns // 2

    def _why_behind(self, measured: MeasurementSet, cost_ns: int, due_ns: int, finished_ns: int) -> Cause:
        ready_ns = self._schedule.timeout_ns(measured.index)
        if not measured.awaited and measured.last_arrival_ns is not None:
            ready_ns = min(ready_ns, measured.last_arrival_ns)
        if 2 * cost_ns > due_ns - ready_ns or ready_ns < self._estimator_behind_until_ns:
            self._estimator_behind_until_ns = finished_ns
            return Cause.SLOW_ESTIMATOR
        return Cause.BENCH_STALLED


def _has_values(measured: MeasurementSet) -> bool:
    return bool((measured.values == measured.values).any())  # NaN equals nothing
