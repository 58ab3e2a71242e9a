import cmath
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from hil.loop.channels import Feed, Tap
from tests.faults.injecting import LAYOUT, PDC_FEED, injector, pdc_reading, stream, through, volts
from tests.loop.readings import DC_LAYOUT, dc_feed, measurement, pmu_feed, pmu_layout, reading

A = cmath.rect(1, 2 * math.pi / 3)
THREE = pmu_layout(names=("A", "B", "C"))


def on_dc(fault, primary_v, scale=-10):
    return through(injector(dc_feed(scale), fault), reading(DC_LAYOUT, 0, primary_v / scale)).values[0] * scale


def on_phasor(fault, value):
    return through(injector(pmu_feed(), fault), reading(LAYOUT, 0, value, 50)).values[0]


def three_phase_feed(*taps):
    return Feed("pmu", (measurement("V:1", *taps),), 0, Fraction(50))


@pytest.mark.parametrize("scale", [10, -10])
@pytest.mark.parametrize(("size", "primary_v"), [("-15 sigma", 170), ("5 %", 210), ("0.03 kV", 230), ("0.5 pu", 250)])
def test_a_gross_error_adds_to_the_measured_value(size, primary_v, scale):
    given = reading(DC_LAYOUT, 0, 200 / scale)
    out = through(injector(dc_feed(scale), {"kind": "gross-error", "channel": "divider", "size": size}), given)
    assert out.values[0] * scale == pytest.approx(primary_v)
    assert given.values[0] == 200 / scale


def test_a_gain_error_scales_and_an_offset_shifts():
    gain, offset = {"kind": "gain-error", "size": "2 %"}, {"kind": "offset-error", "size": "3 V"}
    assert [on_dc(gain, each) for each in (200, 0, -200)] == pytest.approx([204, 0, -204])
    assert [on_dc(offset, each) for each in (200, 0, -200)] == pytest.approx([203, 3, -197])
    assert on_phasor(gain, 100j) == pytest.approx(102j)


def test_reversed_polarity_negates_and_an_angle_bias_turns():
    assert on_dc({"kind": "reversed-polarity"}, 200) == -200
    assert on_phasor({"kind": "reversed-polarity"}, 3 + 4j) == -3 - 4j
    assert on_phasor({"kind": "angle-bias", "size": "30 deg"}, 2) == pytest.approx(math.sqrt(3) + 1j)


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ({}, [-100, 50, -100, 50]),
        ({"station": "B"}, [100, 50, -100, 50]),
        ({"channel": "A/V"}, [-100, 50, 100, 50]),
        ({"station": "B", "channel": "V"}, [100, 50, -100, 50]),
    ],
)
def test_a_value_fault_strikes_a_channel_a_station_or_the_device(target, expected):
    assert list(through(injector(PDC_FEED, {"kind": "reversed-polarity", **target}), pdc_reading()).values) == expected


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_missing_or_overrange_value_stays_as_it_is(value):
    out = through(injector(dc_feed(), {"kind": "saturation", "limit": "1 pu"}), reading(DC_LAYOUT, 0, value))
    assert np.array_equal(out.values, [value], equal_nan=True)


@pytest.mark.parametrize(("target", "frequencies"), [({}, [0, 1, 1, 1, 4, 5, 5, 5]), ({"channel": "V"}, range(8))])
def test_a_frozen_value_repeats_the_last_good_one_in_each_window(target, frequencies):
    stage = injector(pmu_feed(), {"kind": "frozen", "start": "40 ms", "end": "80 ms", "repeat": "80 ms", **target})
    sent = [through(stage, reading(LAYOUT, 20 * n, n, n)) for n in range(8)]
    assert list(volts(sent)) == [0, 1, 1, 1, 4, 5, 5, 5]
    assert [each.values[1] for each in sent] == list(frequencies)


def test_saturation_clips_a_plain_value_at_both_signs():
    fault = {"kind": "saturation", "limit": "1.5 pu"}
    assert [on_dc(fault, each) for each in (200, 100, -200)] == pytest.approx([150, 100, -150])


@pytest.mark.parametrize("rms", [50, 101, 150, 5000])
def test_a_saturated_phasor_is_the_fundamental_of_the_clipped_wave(rms):
    turns = np.exp(2j * np.pi * np.arange(20_000) / 20_000)
    wave = np.clip((cmath.rect(rms, 0.7) * turns).real, -100, 100)
    out = on_phasor({"kind": "saturation", "limit": "100 V"}, cmath.rect(rms, 0.7))
    assert out == pytest.approx(2 * np.mean(wave / turns), rel=1e-4)


def test_swapped_phases_exchange_primary_values_whatever_the_scales():
    feed = three_phase_feed(Tap("A", 1, "a"), Tap("B", 2, "b"), Tap("C", -1, "c"))
    out = through(injector(feed, {"kind": "swapped-phases", "channel": "A"}), reading(THREE, 0, 1, 10, 300, 50))
    assert list(out.values) == [1, -150, -20, 50]


@pytest.mark.parametrize("order", ["acb", "bac", "cba", "bca", "cab"])
def test_swapped_phases_give_a_sequence_or_a_lone_phase_what_a_balanced_set_would(order):
    fault, phases = {"kind": "swapped-phases", "order": order}, {"a": 100, "b": 100 * A**2, "c": 100 * A}
    a, b, c = (phases[each] for each in order)
    assert on_phasor(fault, 100) == pytest.approx((a + A * b + A**2 * c) / 3, abs=1e-9)
    lone = injector(three_phase_feed(Tap("V", 1, "b")), fault)
    assert through(lone, reading(LAYOUT, 0, phases["b"], 50)).values[0] == pytest.approx(b)


def test_heavy_tails_follow_students_t_in_both_parts():
    errors = volts(stream(injector(pmu_feed(), {"kind": "noise", "size": "2 V", "degrees_of_freedom": 2}), 3000)) - 100
    for part in (errors.real, errors.imag):
        assert stats.kstest(part / 2, "t", (2,)).pvalue > 0.01
        assert stats.kstest(part / 2, "norm").pvalue < 1e-6


def test_a_contaminated_normal_strikes_its_share_of_values_each_by_itself():
    stage = injector(PDC_FEED, {"kind": "noise", "size": "20 sigma", "share": "5 %"})
    errors = np.array([through(stage, pdc_reading(20 * n)).values[::2] for n in range(3000)]) - 100
    assert stats.binomtest(np.count_nonzero(errors), errors.size, 0.05).pvalue > 0.01
    assert stats.binomtest(np.count_nonzero(errors.all(axis=1)), 3000, 0.05**2).pvalue > 0.01
    assert stats.kstest(errors[errors != 0].real, stats.norm(0, 20).cdf).pvalue > 0.01  # one sigma is 1 V


def test_noise_keeps_a_plain_value_real():
    out = on_dc({"kind": "noise", "size": "1 %"}, 200)
    assert out.real != 200
    assert out.imag == 0
