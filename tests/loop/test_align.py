import cmath
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.reading import Quality
from hil.loop.align import Aligner
from hil.loop.lane import Lane
from hil.loop.schedule import Cadence, Schedule
from tests.loop.readings import EPOCH_NS, MS, pmu_feed, pmu_layout, reading


class Bench:
    def __init__(self, *rates, instants=10, delay_ms=5, left_out=()):
        cadence = Cadence(Fraction(50))
        self.first = cadence.nearest(EPOCH_NS)
        schedule = Schedule(cadence, self.first, self.first + instants, delay_ms * MS, 10 * MS, 20 * MS)
        self.layouts = [pmu_layout(rate) for rate in rates]
        self.lanes = [Lane(pmu_feed(f"pmu{n}", n), layout) for n, layout in enumerate(self.layouts)]
        self.aligner = Aligner(schedule, self.lanes, left_out, lead_ns=delay_ms * MS)

    def send(self, device, stamp_ms, value=100, frequency_hz=50, **options):
        return self.aligner.add(device, reading(self.layouts[device], stamp_ms, value, frequency_hz, **options))

    def expire(self, time_ms):
        return self.aligner.expire(EPOCH_NS + round(time_ms * MS))

    def health(self, device):
        return self.lanes[device].health


def test_a_set_is_released_as_soon_as_it_is_complete():
    bench = Bench(50, 50)
    assert bench.send(0, 0, 100) is None
    released = bench.send(1, 0, 50j, delay_ms=4)
    assert released.values.tolist() == [1, 0.5j]
    assert released.last_arrival_ns == EPOCH_NS + 4 * MS
    assert bench.expire(15) == []


def test_a_partial_set_is_released_at_instant_plus_delay_plus_wait_and_a_later_frame_is_left_out():
    bench = Bench(50, 50)
    bench.send(0, 0)
    assert bench.expire(14.999) == []
    (released,) = bench.expire(15)
    assert released.values[0] == 1
    assert np.isnan(released.values[1])
    assert bench.send(1, 0, delay_ms=16) is None
    assert (bench.health(1).absent, bench.health(1).late_frames, bench.health(0).absent) == (1, 1, 0)


def test_a_complete_set_does_not_wait_behind_an_incomplete_one():
    bench = Bench(50, delay_ms=100)
    assert bench.send(0, 20).index == bench.first + 1
    assert [each.index - bench.first for each in bench.expire(150)] == [0, 2]


def test_stamps_of_two_time_bases_align_and_an_uneven_one_is_reported():
    bench = Bench(50, 50)
    for number, fracsec in enumerate((0, 20000, 47000, 60000)):
        bench.send(0, int(number * 16777215 / 50) / 16777215 * 1e3)
        assert bench.send(1, fracsec / 1e3).index == bench.first + number
    assert (bench.health(0).uneven_stamps, bench.health(1).uneven_stamps) == (0, 1)


def test_a_frame_stamped_off_the_instant_is_turned_to_it_by_its_frequency():
    bench = Bench(50)
    released = bench.send(0, 7, cmath.rect(100, 2 * math.pi * 0.5 * 0.007), frequency_hz=50.5)
    assert released.values[0] == pytest.approx(1, abs=1e-12)


def test_a_faster_devices_closest_frame_serves_and_its_others_are_not_late():
    bench = Bench(200)
    assert bench.send(0, -5, 90) is None
    assert bench.send(0, 0, 100).values[0] == 1
    assert bench.send(0, 5, 110) is None
    assert bench.health(0).late_frames == 0


def test_a_slower_device_is_awaited_only_at_its_own_instants():
    bench = Bench(50, 10)
    completed = [bench.send(0, 20 * number) is not None for number in range(7)]
    assert completed == [False, True, True, True, True, False, True]


def test_a_slow_reading_is_turned_to_every_instant_until_it_is_three_periods_old():
    bench = Bench(50, 10, instants=20)
    bench.send(1, 0, frequency_hz=50.5, quality=Quality.SUSPECT)
    sets = []
    for number in range(17):
        sets += [*filter(None, [bench.send(0, 20 * number)]), *bench.expire(20 * number + 15)]
    turned = [cmath.rect(1, 2 * math.pi * 0.5 * 0.02 * number) for number in range(16)]
    assert [each.values[1] for each in sets] == pytest.approx([*turned, np.nan], nan_ok=True)
    assert [each.serials[1] for each in sets] == [0] * 16 + [-1]
    assert [bool(each.flags) for each in sets] == [True] + [False] * 16
    assert (bench.health(1).frames, bench.health(1).flagged_frames, bench.health(1).absent) == (1, 1, 3)


def test_a_slow_reading_serves_no_instant_before_its_stamp():
    bench = Bench(50, 10)
    bench.send(1, 0, 100)
    bench.send(1, 100, 200)
    assert [bench.send(0, stamp_ms).values[1] for stamp_ms in (100, 80)] == [2, 1]


def test_a_duplicate_is_counted_and_changes_nothing():
    bench = Bench(50, 50)
    bench.send(0, 0, 100)
    bench.send(0, 0, 999)
    assert bench.send(1, 0).values[0] == 1
    bench.send(0, 0)
    assert (bench.health(0).duplicate_frames, bench.health(0).late_frames) == (2, 0)


@pytest.mark.parametrize(
    ("quality", "used"), [(Quality.INVALID, False), (Quality.UNSYNCHRONISED, False), (Quality.SUSPECT, True)]
)
def test_quality_decides_whether_a_value_is_used_but_never_holds_up_the_set(quality, used):
    bench = Bench(50)
    assert np.isfinite(bench.send(0, 0, quality=quality).values[0]) == used
    assert bench.health(0).flagged_frames == 1


def test_frames_stamped_far_ahead_are_counted_and_open_no_set():
    bench = Bench(50, instants=10**6)
    assert bench.send(0, 1_800_000, delay_ms=-1_800_000) is None
    assert bench.health(0).future_frames == 1
    assert all(each.last_arrival_ns is None for each in bench.expire(1_800_100))


def test_a_device_that_was_left_out_rejoins_when_its_clock_comes_right():
    bench = Bench(50, 50, left_out={1})
    assert bench.send(0, 0) is not None
    bench.send(1, 20)
    assert bench.send(0, 20).values.tolist() == [1, 1]
    assert bench.send(0, 40) is None


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(-60, 500), st.integers(0, 30)), max_size=80))
def test_every_instant_comes_out_exactly_once_whatever_arrives(frames):
    bench = Bench(50, 100, 10, instants=20)
    released, now_ms = [], -20
    for device, stamp_ms, pause_ms in frames:
        now_ms += pause_ms / 4
        released += bench.expire(now_ms)
        released += filter(None, [bench.send(device, stamp_ms, delay_ms=now_ms - stamp_ms)])
    released += bench.expire(10_000)
    assert sorted(each.index - bench.first for each in released) == list(range(20))


@pytest.mark.parametrize("rate_hz", [Fraction(60), Fraction(240), Fraction(1, 5), Fraction(12)])
def test_instants_are_exact_at_any_rate(rate_hz):
    cadence = Cadence(rate_hz)
    first = cadence.nearest(EPOCH_NS)
    assert cadence.time_ns(first + int(3600 * rate_hz)) == EPOCH_NS + 3600 * 10**9
    assert all(cadence.nearest(cadence.time_ns(index)) == index for index in range(first, first + 300))
    assert cadence.count_in(10 * 10**9) == 10 * rate_hz
