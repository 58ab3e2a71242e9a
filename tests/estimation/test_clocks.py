"""Clock offsets through the estimator's API. Each offset is made by the closed form exp(−2πj·f·dt)."""

import math
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.estimation import make_estimator
from hil.grid.file import load_grid
from hil.grid.powerflow import solve_power_flow
from hil.rig.placement import PlacementTable
from tests.estimation.cases import Case

HZ = 60


class Bench:
    """PMUs as a rig places them, each with a clock of its own."""

    def __init__(self, grid, pmus, more=()):
        grid = load_grid(grid)
        devices = PlacementTable(pmus=pmus).devices(grid, {})
        rows = [(device, name) for device, keys in devices.items() for name in keys["channels"].values()]
        self.clocks = [device for device, _ in rows] + [None] * len(more)
        self.pmus = [device for device in devices if device.startswith("pmu")]
        self.case = Case(grid, solve_power_flow(grid).state, [*(name for _, name in rows), *more])

    def estimator(self, method="constrained", **options):
        case, options = self.case, {"clocks": self.clocks, "frequency_hz": HZ} | options
        return make_estimator(method, case.grid, case.names, case.sigma, **options)

    @cached_property
    def plain(self):
        return self.estimator(clocks=None)

    def frame(self, rng, **offsets_us):
        late_s = np.array([offsets_us.get(clock, 0) for clock in self.clocks]) * 1e-6 * self.case.is_phasor
        return self.case.noisy(rng) * np.exp(-2j * np.pi * HZ * late_s)

    def squared_error(self, estimate):
        return np.mean(np.abs(estimate.voltages - self.case.truth.voltages) ** 2)


@cache
def bench(grid="case118", pmus="redundant", more=()):
    return Bench(grid, pmus, more)


def wrong(estimate):
    return {name: each.offset_us for name, each in estimate.clock_offsets.items() if each.corrected}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def follow(big, estimator, rng, offsets_us):
    """Three frames with the offsets. Returns the voltage error beside that of the same frames without them."""
    plain, errors = big.plain, np.zeros(2)
    for seed in rng.integers(2**32, size=3):
        estimate = estimator.estimate(big.frame(np.random.default_rng(seed), **offsets_us))
        assert wrong(estimate) == pytest.approx(offsets_us, abs=3)
        assert estimate.consistent
        assert estimate.rejected == ()
        errors += [
            big.squared_error(each) for each in (estimate, plain.estimate(big.frame(np.random.default_rng(seed))))
        ]
    return errors


def test_50_us_on_any_pmu_of_case118_is_blamed_sized_and_corrected(rng):
    big = bench()
    estimator = big.estimator()
    checkable = [name for name, each in estimator.estimate(big.frame(rng)).clock_offsets.items() if each.sigma_us > 0]
    assert checkable == big.pmus
    for pmu in checkable:
        with_it, clean = follow(big, estimator, rng, {pmu: 50})
        assert math.sqrt(with_it / clean) < 1.5, pmu


def test_three_pmus_at_once_are_each_blamed_and_sized(rng):
    big = bench()
    estimator = big.estimator()
    neighbours = [big.pmus[k : k + 3] for k in range(0, 60, 6)]
    for pmus in [*neighbours, *(rng.choice(big.pmus, 3, replace=False).tolist() for _ in range(10))]:
        with_them, clean = follow(big, estimator, rng, dict.fromkeys(pmus, 50))
        assert math.sqrt(with_them / clean) < 1.5, pmus


@pytest.mark.parametrize("method", ["constrained", "linear", "polar", "iterative", "unified"])
@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.lists(st.floats(30, 8300) | st.floats(-8300, -30), min_size=1, max_size=2), st.integers(0, 12))
def test_every_method_sizes_offsets_up_to_half_a_cycle(method, sizes_us, first):
    small = bench("case14", "all")
    offsets_us = dict(zip(small.pmus[first:], sizes_us, strict=False))
    estimate = small.estimator(method).estimate(small.frame(np.random.default_rng(first), **offsets_us))
    assert wrong(estimate) == pytest.approx(offsets_us, abs=3)
    assert small.case.error(estimate) < 1e-3


@pytest.mark.parametrize(
    ("method", "options"),
    [("constrained", {}), ("linear", {}), ("polar", {"angle_sigma": "0.03 deg"}), ("unified", {})],
)
@pytest.mark.parametrize("offset_us", [60, -3000, 8000])
def test_a_clock_beside_a_converter_is_corrected(rng, method, options, offset_us):
    link = bench("six-bus-lcc", "all")
    estimator = link.estimator(method, **options)
    for offsets_us in ({}, {"pmu2": offset_us}, {"pmu2": offset_us, "pmu6": 90}, {}):
        estimate = estimator.estimate(link.frame(rng, **offsets_us))
        assert (wrong(estimate), estimate.rejected) == (pytest.approx(offsets_us, abs=4), ())


@pytest.mark.parametrize("method", ["unified", "iterative"])
@pytest.mark.parametrize("offset_us", [100, -6000])
def test_scada_alone_can_check_a_clock(rng, method, offset_us):
    flows = [f"{kind}:{near}:{far}" for near, far in load_grid("case14").circuits for kind in "PQ"]
    mixed = bench("case14", (1, 6, 9, 3), (*flows, "Vm:1", "Vm:14"))
    estimator = mixed.estimator(method)
    for _ in range(3):
        estimate = estimator.estimate(mixed.frame(rng, pmu6=offset_us))
    assert (wrong(estimate), estimate.rejected) == (pytest.approx({"pmu6": offset_us}, abs=4), ())


@pytest.mark.parametrize("options", [{}, {"clock_reference": "pmu1"}])
def test_the_stated_sigma_is_the_scatter_of_the_offset(rng, options):
    small = bench("case14", "all")
    estimator = small.estimator(**options)
    found = [estimator.estimate(small.frame(rng, pmu4=200)).clock_offsets["pmu4"] for _ in range(400)]
    errors = np.array([(each.offset_us - 200) / each.sigma_us for each in found])
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.15)
    assert found[0].turn_deg == pytest.approx(-360 * HZ * 200e-6, abs=0.05)


@pytest.mark.parametrize("skewed", ["none", "same", "other"])
def test_a_gross_error_is_blamed_on_its_channel_whatever_the_clocks_do(rng, skewed):
    small = bench("case14", "all")
    estimator, plain = small.estimator(), small.estimator(clocks=None)
    for row, name in enumerate(small.case.names):
        own = small.clocks[row]
        if skewed == "same" and small.clocks.count(own) < 3:
            continue  # with one channel left, a clock is no likelier than a second error
        offsets_us = {"none": {}, "same": {own: 80}, "other": {small.pmus[small.pmus.index(own) - 1]: 80}}[skewed]
        factor = 1 + (0.02, 0.02j, -0.5, 0.3j)[row % 4]
        values, alone = small.frame(rng, **offsets_us), small.frame(rng)
        values[row] *= factor
        alone[row] *= factor
        if plain.estimate(alone).rejected == (name,):
            estimator.estimate(small.frame(rng))
            estimate = estimator.estimate(values)
            assert (wrong(estimate), estimate.rejected) == (pytest.approx(offsets_us, abs=4), (name,))


def test_clean_frames_raise_no_more_alarms_than_without_clocks(rng):
    small = bench("case14", "all")
    estimators = [small.estimator(false_alarm_rate=0.05, **options) for options in ({}, {"clocks": None})]
    alarms = np.zeros(2)
    for values in (small.frame(rng) for _ in range(1500)):
        found = [estimator.estimate(values) for estimator in estimators]
        alarms += [bool(each.rejected or wrong(each) or not each.consistent) for each in found]
    assert 0 < alarms[0] <= alarms[1] + 1 < 1500 * 0.07


def test_of_two_clocks_that_only_check_each_other_neither_is_blamed(rng):
    few = bench("six-bus-lcc", (2, 3, 4))
    estimator = few.estimator()
    for offset_us in (20, 50, 400, -5000) * 10:
        estimator.estimate(few.frame(rng))
        estimate = estimator.estimate(few.frame(rng, pmu3=offset_us, pmu2=400))
        assert all(math.isnan(each.offset_us) for each in estimate.clock_offsets.values())
        assert (wrong(estimate), estimate.rejected, estimate.consistent) == ({}, (), False)


@pytest.mark.parametrize(("reference", "expected"), [("pmu4", {"pmu3": 400}), ("pmu3", {"pmu4": -400})])
def test_a_reference_settles_it(rng, reference, expected):
    few = bench("six-bus-lcc", (2, 3, 4))
    estimate = few.estimator(clock_reference=reference).estimate(few.frame(rng, pmu3=400))
    assert (wrong(estimate), estimate.consistent) == (pytest.approx(expected, abs=4), True)
    assert estimate.clock_offsets[reference].offset_us == 0
    assert math.isnan(estimate.clock_offsets["pmu2"].offset_us)


@pytest.mark.parametrize(("count", "blamed"), [(6, slice(6)), (7, slice(0)), (8, slice(8, None))])
def test_the_larger_camp_keeps_the_time_and_equal_camps_are_a_dispute(rng, count, blamed):
    small = bench("case14", "all")
    estimator = small.estimator()
    for _ in range(2):
        estimate = estimator.estimate(small.frame(rng, **dict.fromkeys(small.pmus[:count], 300)))
        assert (set(wrong(estimate)), estimate.consistent) == (set(small.pmus[blamed]), count != 7)


def test_every_other_clock_is_off_from_a_reference_that_is_itself_wrong(rng):
    small = bench("case14", "all")
    estimate = small.estimator(clock_reference="pmu4").estimate(small.frame(rng, pmu4=100))
    assert wrong(estimate) == pytest.approx({pmu: -100 for pmu in small.pmus if pmu != "pmu4"}, abs=4)


def test_silent_pmus_have_no_offset_and_the_rest_go_on_without_the_reference(rng):
    small = bench("case14", "all")
    estimator = small.estimator(clock_reference="pmu1")
    estimator.estimate(small.frame(rng, pmu3=100, pmu9=-70))
    values = small.frame(rng, pmu3=100, pmu9=-70)
    values[np.isin(small.clocks, ["pmu1", "pmu3"])] = np.nan
    estimate = estimator.estimate(values)
    assert wrong(estimate) == pytest.approx({"pmu9": -70}, abs=3)
    assert [name for name, each in estimate.clock_offsets.items() if math.isnan(each.offset_us)] == ["pmu1", "pmu3"]
    assert estimator.estimate(values * np.nan).failure


def test_a_known_offset_costs_two_fits_and_a_clean_frame_none(rng, monkeypatch):
    big, fits = bench(), []
    estimator = big.estimator()
    fit = estimator._fitter.fit
    monkeypatch.setattr(estimator._fitter, "fit", lambda *given, **more: fits.append(1) or fit(*given, **more))
    for offsets_us, expected in (({}, 0), ({big.pmus[5]: 50}, 2)):
        for _ in range(3):
            fits.clear()
            estimator.estimate(big.frame(rng, **offsets_us))
        assert len(fits) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clocks": ["a"]}, "a name or None for each of 54"),
        ({"clocks": [1] * 54}, "1 is no name"),
        ({"clock_reference": "pmu44"}, 'no phasor has the clock "pmu44".*pmu4'),
        ({"clocks": None, "clock_reference": "pmu4"}, "needs clocks"),
        ({"frequency_hz": -50}, "positive number"),
    ],
)
def test_bad_clock_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        bench("case14", "all").estimator(**options)


def test_offsets_follow_the_grids_frequency_and_need_one(rng):
    small = Bench("case14", "all")
    values = small.frame(rng, pmu4=100)
    with pytest.raises(InputError, match="frequency_hz"):
        wrong(small.estimator(frequency_hz=None).estimate(values))
    small.case = replace(small.case, grid=replace(small.case.grid, frequency_hz=50))
    assert wrong(small.estimator(frequency_hz=None).estimate(values)) == pytest.approx({"pmu4": 120}, abs=3)
