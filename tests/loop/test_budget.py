from fractions import Fraction
from itertools import chain, repeat

import numpy as np
import pytest

from hil.estimation.estimator import estimate_in_time
from hil.estimation.fit import Fitter
from hil.loop.align import MeasurementSet
from hil.loop.budget import Budget
from hil.loop.clock import VirtualClock
from hil.loop.deadline import Outcome, Referee
from hil.loop.schedule import Cadence, Schedule
from tests.estimation.test_every_method import case_of
from tests.loop.readings import MS

BAD = ["V:1", "V:3", "V:5", "V:8", "V:10", "V:12", "V:14"]


@pytest.fixture
def rule(monkeypatch):
    """Rules on an instant with seven bad values that is due 20 ms after its release."""

    def ruling(fit_ms, stalled_ms=0, **options):
        case, clock, fit = case_of("pmu"), VirtualClock(0), Fitter.fit
        estimator, values = case.estimator(**options), case.exact.copy()
        values[case.rows(BAD)] *= 1 + 0.01 * np.arange(1, 8)

        def slow_fit(*arguments, **keywords):
            clock.work(round(fit_ms * MS))
            return fit(*arguments, **keywords)

        monkeypatch.setattr(Fitter, "fit", slow_fit)
        schedule = Schedule(Cadence(Fraction(50)), 0, 1, 0, 10 * MS, 20 * MS)
        referee = Referee(
            schedule, clock, lambda _, budget: estimate_in_time(estimator, values, None, budget.may_remove)
        )
        clock.wait_until(stalled_ms * MS)
        return referee.rule(MeasurementSet(0, 0, values, set(), [0], last_arrival_ns=0), 0)

    return ruling


def test_with_time_enough_every_bad_value_is_removed(rule):
    ruling = rule(fit_ms=0.1)
    assert (sorted(ruling.estimate.rejected), ruling.removals, ruling.out_of_time) == (sorted(BAD), 7, False)


@pytest.mark.parametrize(("fit_ms", "huber"), [(2, None), (3, None), (4, None), (1, 1.5)])
def test_removal_takes_the_worst_first_and_stops_in_time(rule, fit_ms, huber):
    ruling = rule(fit_ms, huber=huber)
    assert (ruling.outcome, ruling.out_of_time, ruling.estimate.consistent) == (Outcome.ON_TIME, True, False)
    assert 0 < ruling.removals < 7
    assert list(ruling.estimate.rejected) == BAD[::-1][: ruling.removals]


def test_the_number_of_removals_is_enough_to_repeat_the_estimate(rule):
    ruling = rule(fit_ms=3)
    answers = chain(repeat(True, ruling.removals), repeat(False))
    again = estimate_in_time(case_of("pmu").estimator(), ruling.measured.values, None, lambda _: next(answers))
    assert again.rejected == ruling.estimate.rejected
    assert np.array_equal(again.voltages, ruling.estimate.voltages)


def test_the_budget_learns_to_leave_time_for_what_follows_the_removals():
    clock, lateness_ms = VirtualClock(0), []
    budget = Budget(clock, 20 * MS)
    for _ in range(10):
        budget.open(due_ns := clock.now_ns() + 20 * MS)
        clock.work(MS)
        while budget.may_remove(1):
            clock.work(MS)
        clock.work(8 * MS)
        budget.close()
        lateness_ms.append((clock.now_ns() - due_ns) / MS)
    assert lateness_ms[0] > 0 >= max(lateness_ms[4:])
    assert budget.granted > 5


def test_an_estimate_that_a_stall_has_made_late_is_still_cleaned_for_half_a_period(rule):
    assert rule(fit_ms=0.1, stalled_ms=25).estimate.consistent
    assert rule(fit_ms=2, stalled_ms=25).finished_ns <= 35 * MS
