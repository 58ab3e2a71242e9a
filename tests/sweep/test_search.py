import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hil.sweep.axes import Range
from hil.sweep.search import SEEDS_TO_BE_SURE, find_smallest, ladder
from hil.sweep.table import wilson_interval

SIZES = ladder(Range(0.5, 400, ""))


def search(thresholds):
    return find_smallest(SIZES, len(thresholds), lambda size, seeds: int((thresholds[:seeds] <= size).sum()))


@given(st.integers(1, 500), st.floats(0, 1))
def test_the_interval_is_scipys(trials, share):
    successes = round(trials * share)
    expected = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson_interval(successes, trials) == pytest.approx(tuple(expected), abs=1e-12)


def test_the_bounds_hold_the_true_size_as_often_as_they_claim():
    rng, true_size = np.random.default_rng(1), stats.norm(6, 1).ppf(0.95)
    searches = [search(rng.normal(6, 1, 100)) for _ in range(400)]
    assert np.mean([found["above"] < true_size <= found["at_most"] for found in searches]) >= 0.95
    assert np.median([found["at_most"] / found["above"] for found in searches]) < 1.3


@given(st.lists(st.floats(0.1, 600), min_size=1, max_size=40))
def test_the_search_finds_what_trying_every_size_would(thresholds):
    needed = sorted(thresholds)[math.ceil(0.95 * len(thresholds)) - 1]
    assert search(np.array(thresholds))["size"] == next((size for size in SIZES if size >= needed), None)


def test_too_few_seeds_give_no_upper_bound():
    assert search(np.full(SEEDS_TO_BE_SURE - 1, 6))["at_most"] is None
    assert search(np.full(SEEDS_TO_BE_SURE, 6))["at_most"] == pytest.approx(6, rel=0.05)
