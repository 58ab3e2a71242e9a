from dataclasses import replace
from fractions import Fraction

from hil.loop.align import Aligner
from hil.loop.delay import assess
from hil.loop.lane import Lane
from hil.loop.schedule import Cadence, Schedule
from tests.loop.readings import DC_LAYOUT, EPOCH_NS, MS, dc_feed, reading


def served(rate, *arrivals, instants=6):
    """What a lone device that is not awaited gives each instant. An arrival is a stamp and a delay, in ms."""
    cadence = Cadence(Fraction(50))
    first = cadence.nearest(EPOCH_NS)
    lane = Lane(replace(dc_feed(scale=100), rate_hz=Fraction(rate)), DC_LAYOUT, awaited=False)
    aligner = Aligner(Schedule(cadence, first, first + instants, 5 * MS, 10 * MS, 20 * MS), [lane], (), 0)
    sets = []
    for stamp_ms, delay_ms in arrivals:
        sets += aligner.expire(EPOCH_NS + (stamp_ms + delay_ms) * MS)
        assert aligner.add(0, reading(DC_LAYOUT, stamp_ms, stamp_ms, delay_ms=delay_ms)) is None
    sets += aligner.expire(EPOCH_NS + 1000 * MS)
    return [None if each.serials[0] < 0 else each.values[0].real for each in sets]


def test_a_slow_reading_alone_serves_one_instant_since_later_ones_have_nothing_new():
    assert served(10, (38, 1)) == [None, None, 38, None, None, None]


def test_a_slow_reading_that_comes_late_serves_the_next_instant_to_leave():
    assert served(10, (0, 50)) == [None, None, 0, None, None, None]


def test_a_free_running_device_at_the_rigs_rate_leaves_no_instant_empty():
    assert served(50, (9, 1), (31, 1), (49, 1), (71, 1), (89, 1), (109, 1)) == [9, 9, 49, 49, 89, 109]


def test_a_silent_devices_last_reading_is_not_held():
    assert served(50, (0, 1)) == [0, 0, None, None, None, None]


def test_host_stamps_are_moved_into_the_devices_time_when_the_hosts_clock_is_wrong():
    warm_up = assess({0: [-60_000 * MS], 1: [MS], 2: [MS]}, pacing={0}, host_stamped={1, 2})
    assert (warm_up.left_out, warm_up.host_offset_ns) == (frozenset(), -60_000 * MS)
    assert assess({0: [30 * MS], 1: [MS]}, pacing={0}, host_stamped={1}).host_offset_ns == 0
