from fractions import Fraction

import pytest

from drivers.c37118 import DataCodec, PmuDecoder, decode_frame
from drivers.capture import open_capture
from drivers.capture.transcript import Tally, Transcript
from firmware_sim.clock import LeapSecond
from tests.drivers.c37118.streams import VALUES, cfg2, configuration
from tests.firmware_sim.desk import make_pmu

MIDNIGHT_S = 1_483_228_800  # 2017, which began after an inserted second
PENDING, OCCURRED, DELETED = 0x10, 0x20, 0x40


def times_s(seconds, rate_hz=1):
    """What a decoder makes of seconds that are each a SOC less midnight's, and time flags."""
    codec = DataCodec(configuration())
    frames = [
        codec.encode((MIDNIGHT_S + soc) * 10**9 + n * 10**9 // rate_hz, VALUES, [0], time_flags=flags)
        for soc, flags in seconds
        for n in range(rate_hz)
    ]
    readings = PmuDecoder().feed(cfg2() + b"".join(frames), 0)
    return [Fraction(each.timestamp_ns, 10**9) - MIDNIGHT_S for each in readings]


@pytest.mark.parametrize("rate_hz", [1, 50])
@pytest.mark.parametrize(
    "seconds",
    [
        [(-1, PENDING), (0, PENDING), (0, OCCURRED), (1, OCCURRED)],
        [(-1, PENDING), (-1, PENDING), (0, OCCURRED), (1, OCCURRED)],
        [(-1, PENDING), (-1, PENDING | OCCURRED), (0, OCCURRED), (1, 0)],
        [(-1, PENDING), (0, PENDING), (0, 0), (1, 0)],
        [(0, OCCURRED | DELETED), (1, OCCURRED | DELETED), (2, OCCURRED | DELETED), (3, 0)],
    ],
    ids=["first SOC twice", "last SOC twice", "flagged at once", "never flagged", "deleted"],
)
def test_time_runs_evenly_through_a_leap_second(seconds, rate_hz):
    pending = PENDING | seconds[0][1] & DELETED
    wanted = [-3 + Fraction(n, rate_hz) for n in range(6 * rate_hz)]
    assert times_s([(-3, pending), (-2, pending), *seconds], rate_hz) == wanted


def test_a_leap_before_the_stream_began_shifts_nothing():
    assert times_s([(5, OCCURRED), (6, 0), (7, OCCURRED)]) == [5, 6, 7]


def test_a_leap_during_an_outage_counts():
    assert times_s([(-100, 0), (100, OCCURRED)]) == [-100, 101]


def test_a_duplicate_before_the_leap_and_a_straggler_after_it_keep_their_times():
    seconds = [(-6, PENDING), (-5, PENDING), (-5, PENDING), (0, OCCURRED), (0, PENDING), (1, OCCURRED)]
    assert times_s(seconds) == [-6, -5, -5, 1, 0, 2]


@pytest.mark.parametrize(("deleted", "socs"), [(False, [-2, -1, -1, 0]), (True, [-2, -1, 1, 2])])
def test_an_emulated_leap_second_is_neither_duplicates_nor_a_gap(deleted, socs, tmp_path):
    device, first = make_pmu(), (MIDNIGHT_S + 77 - 2) * 50
    device.leap_second = LeapSecond(MIDNIGHT_S + 77, deleted)
    frames = [device.report(first + n) for n in range(200)]
    assert [decode_frame(frame).soc - MIDNIGHT_S - 77 for frame in frames[::50]] == socs
    (tmp_path / "raw").write_bytes(device.greeting(0) + b"".join(frames))
    capture, tally = open_capture(tmp_path / "raw"), Tally()
    for n, (_, entry) in enumerate(Transcript(capture, capture.streams)):
        assert entry.reading.timestamp_ns == entry.reading.arrival_ns == (first + n) * 20_000_000
        tally.add(entry)
    assert (tally.duplicates, tally.gaps, tally.out_of_order) == (0, 0, 0)
    assert capture.streams[0].last_timestamp_ns == (first + 199) * 20_000_000
