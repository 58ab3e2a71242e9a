import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.loop.delay import DriftFollower, assess
from hil.loop.histogram import Histogram

MS, S = 10**6, 10**9


def test_the_delay_is_the_largest_p99_of_the_full_rate_devices():
    delays = {0: [2 * MS] * 200, 1: [*range(1 * MS, 200 * MS, MS), 900 * MS], 2: [500 * MS] * 3}
    assert assess(delays, pacing={0, 1}).delay_ns == 198 * MS


@pytest.mark.parametrize("error_s", [-1800, 1800])
def test_of_two_devices_the_one_far_from_the_host_is_left_out(error_s):
    warm_up = assess({0: [error_s * S], 1: [3 * MS]}, pacing={0, 1})
    assert (warm_up.left_out, warm_up.delay_ns) == ({0}, 3 * MS)


def test_a_majority_outvotes_the_host_clock():
    warm_up = assess({0: [60 * S], 1: [60 * S + MS], 2: [MS]}, pacing={0, 1, 2})
    assert (warm_up.left_out, warm_up.delay_ns) == ({2}, 60 * S + MS)


def follow(delay_at, devices=3, seconds=600):
    follower = DriftFollower(0)
    for time_ns in range(0, seconds * S, S // 5):
        for device in range(devices):
            follower.observe(device, delay_at(device, time_ns))
        follower.update(time_ns)
    return follower.drift_ns


@pytest.mark.parametrize("ppm", [-40, 40])
def test_the_delay_follows_a_drifting_host_clock(ppm):
    assert follow(lambda device, time_ns: 5 * MS + time_ns * ppm // 10**6) == pytest.approx(ppm * 600_000, abs=MS / 5)


def test_a_step_in_every_devices_delay_cannot_hide_in_the_drift():
    assert follow(lambda device, time_ns: 5 * MS + 8 * MS * (time_ns > 10 * S)) == 0


@pytest.mark.parametrize("devices", [2, 3])
@pytest.mark.parametrize("ppm", [-40, 40])
def test_one_drifting_device_does_not_take_the_delay_with_it(devices, ppm):
    assert follow(lambda device, time_ns: 5 * MS + (device == 0) * time_ns * ppm // 10**6, devices) == 0


@given(st.lists(st.integers(-10 * S, 10 * S), min_size=1, max_size=200), st.sampled_from([0, 86400 * S]))
def test_histogram_percentiles_are_close_and_never_too_low(samples, origin_ns):
    histogram = Histogram(origin_ns)
    for sample in samples:
        histogram.add(origin_ns + sample)
    exact = np.percentile(samples, [50, 99, 100], method="inverted_cdf") / MS
    for ours, true in zip(histogram.spread_ms().values(), exact, strict=True):
        assert -0.001 <= ours - origin_ns / MS - true <= 0.004 * abs(true) + 0.002
