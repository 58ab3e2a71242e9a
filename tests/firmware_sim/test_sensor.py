import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from drivers.errors import AddressError
from firmware_sim.sensor import Sensor


def measure(sensor, primaries, step_ns=20_000_000):
    rng = np.random.default_rng(0)
    return np.array([sensor.measure(value, k * step_ns, rng) for k, value in enumerate(primaries)])


def test_the_defaults_are_ideal():
    assert measure(Sensor(-4), [10, 1e9, 0]).tolist() == [-2.5, -2.5e8, 0]


def test_gain_error_scales_and_offset_adds_in_secondary_units():
    assert measure(Sensor(100, gain_error=0.01, offset=0.5), [0, 1000]) == pytest.approx([0.5, 10.6])


@pytest.mark.parametrize("bandwidth_hz", [0.1, 5, 300])
def test_the_lag_agrees_with_scipy(bandwidth_hz):
    primaries = np.random.default_rng(3).normal(size=100)
    lag = signal.lti([1], [1 / (math.tau * bandwidth_hz), 1])
    _, expected, _ = signal.lsim(lag, primaries - primaries[0], 0.02 * np.arange(100))
    assert measure(Sensor(1, bandwidth_hz=bandwidth_hz), primaries) == pytest.approx(expected + primaries[0])


def test_a_missing_input_does_not_poison_the_lag():
    assert measure(Sensor(1, bandwidth_hz=5, bits=8, full_scale=4), [1, math.nan, 1])[2] == 1


@pytest.mark.parametrize(("primary", "sigma"), [(-1000, 0.1), (0, 0.02)])
def test_noise_follows_the_value_down_to_its_floor(primary, sigma):
    values = measure(Sensor(100, noise=0.01, noise_floor=2), [primary] * 5000)
    assert values.std() == pytest.approx(sigma, rel=0.04)


@given(st.floats(-10, 10))
def test_the_adc_gives_the_nearest_of_its_codes(value):
    codes = np.arange(-128, 128) * 20 / 256
    (result,) = measure(Sensor(1, bits=8, full_scale=10), [value])
    assert result in codes
    assert abs(result - value) == pytest.approx(np.abs(codes - value).min())


def test_beyond_full_scale_it_saturates():
    assert measure(Sensor(1, full_scale=10), [10.01, -10.01, 9]).tolist() == [math.inf, -math.inf, 9]


@pytest.mark.parametrize(
    "settings", [{"ratio": 0}, {"bits": 12}, {"full_scale": -1}, {"bandwidth_hz": 0}, {"noise": -1}]
)
def test_an_impossible_sensor_is_refused(settings):
    with pytest.raises(AddressError):
        Sensor(**{"ratio": 1} | settings)
