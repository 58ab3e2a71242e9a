"""Rules on each instant as the recorded run's clock did, and estimates it again."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from hil.loop.align import MeasurementSet
from hil.loop.budget import Budget
from hil.loop.clock import VirtualClock
from hil.loop.deadline import Cause, EstimatorError, Outcome, Referee, Ruling
from hil.loop.schedule import Schedule
from hil.results.record import Record

if TYPE_CHECKING:
    from hil.estimation import Estimate

_COLUMNS = "outcome, cause, removals, released_ns, started_ns, finished_ns, due_ns"
_UNANSWERED = (Cause.ESTIMATOR_HUNG, Cause.ESTIMATOR_CRASHED)


class _RecordedBudget(Budget):
    def __init__(self, removals: int) -> None:  # it needs no clock
        self._removals, self.granted, self.exhausted = removals, 0, False

    def may_remove(self, fits: int) -> bool:
        self.exhausted = self.granted == self._removals
        self.granted += not self.exhausted
        return not self.exhausted


class FollowingReferee(Referee):
    def __init__(
        self,
        record: Record,
        schedule: Schedule,
        clock: VirtualClock,
        estimate: "Callable[[MeasurementSet, Budget], Estimate] | None",
        *_: object,
    ) -> None:
        super().__init__(schedule, clock, estimate)
        self._record, self._wait_until = record, clock.wait_until

    def rule(self, measured: MeasurementSet, released_ns: int) -> Ruling:
        number = measured.index - self._schedule.first
        rows = self._record.rows(f"SELECT {_COLUMNS} FROM instants WHERE number = {number}")
        if not rows:
            return super().rule(measured, released_ns)
        stated_outcome, stated_cause, removals, *times_ns = rows[0]
        outcome, cause = Outcome(stated_outcome), stated_cause and Cause(stated_cause)
        estimate, failure, budget = None, None, _RecordedBudget(removals)
        was_run = outcome is not Outcome.SKIPPED and measured.last_arrival_ns is not None
        if cause in _UNANSWERED:
            failure = "it gave no answer in the recorded run"
        elif was_run and self._estimate is not None:
            try:
                estimate = self._estimate(measured, budget)
                failure, why = estimate.failure, Cause.ESTIMATOR_FAILED
            except EstimatorError as error:
                failure, why = str(error), error.cause
            # Only time is taken on trust: an estimator that now does otherwise must show as a difference.
            if failure is not None:
                estimate = None
                if outcome is not Outcome.NO_ESTIMATE:
                    outcome, cause = Outcome.NO_ESTIMATE, why
            elif outcome is Outcome.NO_ESTIMATE:
                outcome, cause = Outcome.ON_TIME, None
        released_ns, started_ns, finished_ns, due_ns = times_ns
        self._wait_until(finished_ns)
        times = released_ns, started_ns, finished_ns, due_ns
        return Ruling(measured, outcome, cause, estimate, failure, *times, budget.granted, budget.exhausted)
