from fractions import Fraction
from types import SimpleNamespace

import pytest

from drivers.reading import TimeSource
from hil.loop.round_trip import RoundTrips
from hil.loop.schedule import Cadence, Schedule

MS = 10**6
A, B, SLOW, SYSTEM = range(4)


@pytest.mark.parametrize(
    ("frames", "expected_ms"),
    [
        pytest.param([(A, 200, 202), (B, 200, 209), (SYSTEM, 200, 239)], 30, id="from the last frame sent"),
        pytest.param([(SYSTEM, 200, 239), (A, 200, 202), (B, 200, 209)], 30, id="whichever socket is read first"),
        pytest.param([(A, 200, 202), (SYSTEM, 200, 232), (B, 200, 250)], 30, id="not from a frame it went without"),
        pytest.param([(A, 200, 202), (A, 200, 210), (SYSTEM, 200, 232)], 30, id="not from a duplicate"),
        pytest.param([(A, 200, 202), (A, 220, 222), (SYSTEM, 200, 232)], 30, id="not from the next instant"),
        pytest.param([(SLOW, 0, 2), (SYSTEM, 200, 232)], None, id="not from an old reading"),
        pytest.param([(A, 20, 22), (SYSTEM, 20, 52)], None, id="not before the run"),
    ],
)
def test_a_round_trip_is_counted(frames, expected_ms):
    feeds = [SimpleNamespace(rate_hz=Fraction(rate_hz)) for rate_hz in (50, 50, 1, 50)]
    trips = RoundTrips(Schedule(Cadence(Fraction(50)), 5, None, 0, 10 * MS, 20 * MS), feeds, SYSTEM, [A, B, SLOW])
    for device, stamp_ms, arrival_ms in frames:
        reading = SimpleNamespace(timestamp_ns=stamp_ms * MS, arrival_ns=arrival_ms * MS, time_source=TimeSource.DEVICE)
        trips.hear(device, [reading])
    trips.settle(1000 * MS)
    assert (trips.times.spread_ms() or {}).get("max") == expected_ms
