from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from hil.loop.align import MeasurementSet
from hil.loop.clock import VirtualClock
from hil.loop.deadline import Cause, Outcome, Referee
from hil.loop.schedule import Cadence, Schedule

MS = 1_000_000


def rule(*, costs_ms, frozen_ms=None, failure=None, value=1.0, count=1):
    """Instant k is at 20 k ms, complete 5 ms later, and due at 25 ms."""
    clock, costs = VirtualClock(0), iter(costs_ms)

    def estimate(measured, budget):
        clock.work(round(next(costs) * MS))
        return SimpleNamespace(failure=failure)

    referee = Referee(Schedule(Cadence(Fraction(50)), 0, count, 5 * MS, 10 * MS, 20 * MS), clock, estimate)
    rulings = []
    for index in range(count):
        arrival_ns = (20 * index + 5) * MS
        clock.wait_until(arrival_ns + (frozen_ms or {}).get(index, 0) * MS)
        measured = MeasurementSet(index, 20 * index * MS, np.array([value], complex), set(), [0])
        measured.last_arrival_ns = arrival_ns
        rulings.append(referee.rule(measured, clock.now_ns()))
    return rulings


@pytest.mark.parametrize(("cost_ms", "outcome"), [(20, Outcome.ON_TIME), (20.000001, Outcome.LATE)])
def test_the_deadline_is_instant_plus_delay_plus_one_period(cost_ms, outcome):
    assert rule(costs_ms=[cost_ms])[0].outcome is outcome


def test_latencies_count_from_the_release_the_last_arrival_and_the_timestamp():
    (ruling,) = rule(costs_ms=[1], frozen_ms={0: 2})
    assert ruling.latencies_ns() == (1 * MS, 3 * MS, 8 * MS)


def test_a_freeze_makes_estimates_late_and_is_named_as_the_cause():
    rulings = rule(costs_ms=[0.2] * 30, frozen_ms={5: 300}, count=30)
    missed = [each for each in rulings if each.cause]
    assert [each.measured.index for each in missed] == list(range(5, 20))
    assert {(each.outcome, each.cause) for each in missed} == {(Outcome.LATE, Cause.BENCH_STALLED)}


def test_a_long_backlog_is_skipped_to_catch_up():
    rulings = rule(costs_ms=[2] * 200, frozen_ms={50: 2000}, count=200)
    assert rulings[50].outcome is Outcome.SKIPPED
    assert {each.cause for each in rulings if each.cause} == {Cause.BENCH_STALLED}
    assert all(each.outcome is Outcome.ON_TIME for each in rulings[152:])


def test_an_estimator_slower_than_the_rate_is_named_and_never_falls_ever_further_behind():
    rulings = rule(costs_ms=[30] * 100, count=100)
    assert {each.outcome for each in rulings} == {Outcome.LATE, Outcome.SKIPPED}
    assert {each.cause for each in rulings} == {Cause.SLOW_ESTIMATOR}
    assert max(each.finished_ns - each.due_ns for each in rulings) <= 50 * MS


def test_the_misses_behind_one_slow_estimate_are_the_estimators_too():
    rulings = rule(costs_ms=[90] + [0.1] * 9, count=10)
    assert [each.cause for each in rulings[:5]] == [Cause.SLOW_ESTIMATOR] * 4 + [None]


@pytest.mark.parametrize(("value", "cause"), [(1.0, Cause.ESTIMATOR_FAILED), (np.nan, Cause.NO_DATA)])
def test_an_instant_without_a_solution_is_a_miss_with_its_reason(value, cause):
    (ruling,) = rule(costs_ms=[1], failure="why", value=value)
    assert (ruling.outcome, ruling.cause, ruling.failure) == (Outcome.NO_ESTIMATE, cause, "why")
