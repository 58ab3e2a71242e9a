import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Sample
from firmware_sim.waveform.chain import MeasuringChain, WaveformChannel
from firmware_sim.waveform.estimator import PhasorEstimator
from firmware_sim.waveform.filters import design
from firmware_sim.waveform.synthesis import Distortion

EPOCH_NS = 1_800_000_000 * 10**9
VOLTAGE = WaveformChannel(is_voltage=True)
P_CLASS = design("P", 50, 50)
CLEAN = Distortion()


def turning(phasors, slip_hz=0.0):
    def signal(time_ns):
        turn = cmath.rect(1, math.tau * slip_hz * (time_ns - EPOCH_NS) / 1e9)
        return Sample(np.array(phasors) * turn, 50 + slip_hz, 0.0)

    return signal


def chain(source, channels=(VOLTAGE,), distortion=CLEAN, low_pass=P_CLASS, offset_ns=0):
    return MeasuringChain(source, channels, distortion, low_pass, DeviceClock(offset_ns))


@given(st.sampled_from([P_CLASS, design("M", 50, 50)]), st.floats(-5, 5), st.integers(-(10**9), 10**9))
def test_a_clean_signal_comes_back_against_utc_whatever_the_clocks_offset(low_pass, slip_hz, offset_ns):
    source = turning([230e3j, 400 - 30j], slip_hz)
    measuring = chain(source, [VOLTAGE, WaveformChannel(False, "b")], low_pass=low_pass, offset_ns=offset_ns)
    for report in range(3):
        time_ns = EPOCH_NS + report * 20_000_000 - offset_ns
        measured = measuring(time_ns)
        assert measured.values == pytest.approx(source(time_ns).values, rel=1e-4)
        assert measured[1:] == pytest.approx((50 + slip_hz, 0), abs=1e-3)


def test_unbalance_shows_in_each_phase_and_not_in_the_positive_sequence():
    lag = cmath.rect(1, -math.tau / 3)
    channels = [VOLTAGE, *(WaveformChannel(True, phase) for phase in "abc")]
    measured = chain(turning([1, 1, lag, lag**2]), channels, Distortion(unbalance=0.05))(EPOCH_NS)
    assert measured.values == pytest.approx([1, 1.05, lag + 0.05 / lag, lag**2 + 0.05 * lag])


def test_a_harmonic_leaks_only_off_nominal():
    def worst_rocof_hz_s(slip_hz):
        measuring = chain(turning([1], slip_hz), distortion=Distortion({2: 0.1}), low_pass=design("P", 50, 100))
        return max(abs(measuring(EPOCH_NS + report * 10**7).rocof_hz_s) for report in range(20))

    assert worst_rocof_hz_s(0) < 1e-6
    assert worst_rocof_hz_s(2) > 0.4


def test_a_step_comes_out_as_the_integral_of_the_two_cycle_triangle():
    measuring = chain(lambda time_ns: Sample(np.array([1 + 0.1 * (time_ns > EPOCH_NS + 5_083_000)], complex), 50, 0))
    sizes = [abs(measuring(EPOCH_NS + report * 20_000_000).values[0]) for report in (-1, 0, 1, 2)]
    cycles = 5.083 / 20
    assert sizes == pytest.approx([1, 1 + 0.05 * (1 - cycles) ** 2, 1.1 - 0.05 * cycles**2, 1.1], abs=1e-5)


def test_frequency_is_the_first_voltages_though_a_dead_current_comes_before_it():
    measured = chain(turning([0, 1], 1.5), [WaveformChannel(is_voltage=False), VOLTAGE])(EPOCH_NS)
    assert (measured.values[0], measured.frequency_hz) == pytest.approx((0, 51.5))


def test_a_dead_pmu_reports_nominal_frequency():
    measured = chain(turning([0]), distortion=Distortion({5: 0.1}))(EPOCH_NS)
    assert (measured.values[0], *measured[1:]) == (0, 50, 0)


@given(st.lists(st.integers(-500, 500), min_size=2, max_size=6))
def test_held_samples_give_what_fresh_ones_would_across_any_gap(centres):
    noise = np.random.default_rng(0).standard_normal((1, 3, 2000))

    def convert(first, count):
        return noise[..., 1000 + first :][..., :count]

    running = PhasorEstimator(P_CLASS, convert)
    for centre in centres:
        assert running.estimate(centre).phases == pytest.approx(PhasorEstimator(P_CLASS, convert).estimate(centre)[0])


def test_no_sample_is_taken_twice():
    taken = []
    estimator = PhasorEstimator(
        P_CLASS, lambda first, count: taken.extend(range(first, first + count)) or np.ones((1, 3, count))
    )
    for report in range(5):
        estimator.estimate(120 * report)
    assert taken == list(range(-180, 661))
