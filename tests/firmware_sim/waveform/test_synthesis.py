import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Sample
from firmware_sim.waveform.synthesis import Distortion, Synthesiser

EPOCH_S = 1_800_000_000
RATE_HZ = 6000
SHIFTS = np.radians([[0], [-120], [120]])
CLEAN = Distortion()


def samples(phasor, count, frequency_hz=50.0, distortion=CLEAN, offset_ns=0):
    def signal(time_ns):
        return Sample(np.array([phasor((time_ns - EPOCH_S * 10**9) / 1e9)], complex), frequency_hz, 0.0)

    synthesiser = Synthesiser(signal, [1], distortion, nominal_hz=50, rate_hz=RATE_HZ, clock=DeviceClock(offset_ns))
    return synthesiser.samples(EPOCH_S * RATE_HZ, count)[0] / math.sqrt(2)


@given(st.floats(45, 55), st.booleans(), st.integers(-(10**9), 10**9), st.integers(1, 400))
def test_a_turning_phasor_becomes_three_cosines_whatever_frequency_is_stated(hz, stated, offset_ns, count):
    def phasor(t):
        return cmath.rect(1, math.tau * (hz - 50) * t + 0.3)

    t = np.arange(count) / RATE_HZ - offset_ns / 1e9
    made = samples(phasor, count, hz if stated else 50.0, offset_ns=offset_ns)
    assert made == pytest.approx(np.cos(math.tau * hz * t + 0.3 + SHIFTS), abs=1e-7)


@given(st.floats(0, 0.05), st.sampled_from([0, 1.001, 1.1, 1j, -1]))
def test_a_step_falls_between_two_neighbouring_samples(at_s, after):
    at_s = (math.floor(at_s * RATE_HZ) + 0.5) / RATE_HZ
    t = np.arange(300) / RATE_HZ
    expected = (np.where(t < at_s, 1, after) * np.exp(1j * (math.tau * 50 * t + SHIFTS))).real
    assert samples(lambda t: 1 if t < at_s else after, 300) == pytest.approx(expected, abs=1e-9)


def test_harmonics_and_unbalance_have_their_sizes_and_sequences():
    made = samples(lambda t: 200j, 120, distortion=Distortion({3: 0.02, 5: 0.04, 7: 0.03}, unbalance=0.01))
    zero_positive_negative = np.abs(np.fft.ifft(np.fft.rfft(made) / 60, axis=0))
    expected = np.zeros((3, 61))
    expected[1, 1], expected[2, 1], expected[0, 3], expected[2, 5], expected[1, 7] = 200, 2, 4, 8, 6
    assert zero_positive_negative == pytest.approx(expected, abs=1e-9)


def test_a_steady_source_is_asked_three_times_a_cycle_and_never_ahead():
    asked_s = []
    samples(lambda t: asked_s.append(t) or cmath.rect(1, math.tau * 3 * t), 600, frequency_hz=53.0)
    assert len(asked_s) == 15
    assert (min(asked_s), max(asked_s)) == pytest.approx((0, 599 / RATE_HZ))
