import numpy as np
import pytest
from scipy import stats

from drivers.reading import Quality
from tests.faults.injecting import PDC_FEED, injector, numbers, pdc_reading, stream, through
from tests.loop.readings import MS, pmu_feed


def sent(count, **fault):
    return stream(injector(pmu_feed(), fault), count)


def added_ms(readings):
    return [(each.arrival_ns - each.timestamp_ns) / MS - 2 for each in readings]


@pytest.mark.parametrize("burst", [1, 5])
def test_a_frame_survives_loss_if_no_burst_began_within_reach_of_it(burst):
    kept = numbers(sent(10_000, kind="loss", probability="4 %", burst=burst))
    gaps = np.diff(kept) - 1
    assert gaps[gaps > 0].min() == burst
    assert len(kept) / 10_000 == pytest.approx(0.96**burst, abs=0.006 * burst)


def test_a_burst_ends_with_its_window():
    assert numbers(sent(5, kind="loss", probability="100 %", burst=9, end="40 ms")) == [2, 3, 4]


def test_a_delay_is_fixed_and_its_jitter_is_uniform():
    assert added_ms(sent(3, kind="delay", delay="35 ms")) == [35] * 3
    assert stats.kstest(added_ms(sent(1000, kind="delay-jitter", delay="8 ms")), "uniform", (0, 8)).pvalue > 0.01


def test_duplicates_come_twice_and_reordered_frames_change_places():
    assert numbers(sent(3, kind="duplicates")) == [0, 0, 1, 1, 2, 2]
    assert numbers(sent(6, kind="reordering")) == [1, 0, 3, 2, 5, 4]


def test_a_concentrator_marks_a_station_that_is_out_and_sends_the_rest():
    out = through(injector(PDC_FEED, {"kind": "outage", "station": "A"}), pdc_reading())
    assert out.quality == bytes([Quality.INVALID, 0])
    assert np.array_equal(out.values, [np.nan, np.nan, 100, 50], equal_nan=True)
