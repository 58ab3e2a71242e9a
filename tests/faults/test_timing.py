import cmath
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from drivers.c37118 import PmuDecoder
from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Sample
from firmware_sim.pmu import PhasorChannel, PhasorPmu
from tests.faults.injecting import LAYOUT, PDC_FEED, injector, numbers, pdc_reading, skew, stream, through, volts
from tests.loop.readings import DC_LAYOUT, EPOCH_NS, MS, dc_feed, pmu_feed, reading


def offsets_us(readings):
    return -np.angle(volts(readings)) / (2 * math.pi * 50) * 1e6


def test_a_clock_ahead_by_31_8_us_makes_phasors_lag_by_one_percent_tve():
    out = through(injector(pmu_feed(), skew("31.83 us")), reading(LAYOUT, 0, 100, 50))
    assert abs(out.values[0] - 100) == pytest.approx(1, abs=1e-3)
    assert math.degrees(cmath.phase(out.values[0])) == pytest.approx(-0.573, abs=1e-3)
    assert (out.timestamp_ns, out.values[1]) == (EPOCH_NS, 50)


@pytest.mark.parametrize("rate", [50, 30])
@pytest.mark.parametrize("offset_us", [400, -400, 9000, 27_000, -27_000, 1_000_000])
def test_an_injected_skew_gives_the_frames_of_a_pmu_whose_own_clock_is_wrong(offset_us, rate):
    def frames(offset_ns):
        def signal(time_ns):
            return Sample(np.array([cmath.rect(100, 2 * math.pi * 0.3 * (time_ns - EPOCH_NS) / 1e9)]), 50.3, 0.0)

        pmu = PhasorPmu(
            [PhasorChannel("V", "V", 200)], signal, idcode=1, station="PMU", nominal_hz=50, rate_hz=Fraction(rate),
            latency_ns=0, clock=DeviceClock(offset_ns), rng=np.random.default_rng(0),
        )  # fmt: skip
        first = EPOCH_NS // 10**9 * rate
        return PmuDecoder(1).feed(pmu.greeting(EPOCH_NS) + b"".join(pmu.report(first + n) for n in range(-5, 80)), 0)

    out = through(injector(pmu_feed(), skew(f"{offset_us} us")), frames(0)[10])
    twin = min(frames(offset_us * 1000), key=lambda each: abs(each.timestamp_ns - out.timestamp_ns))
    assert abs(twin.timestamp_ns - out.timestamp_ns) < 2000
    assert out.values[0] == pytest.approx(twin.values[0], abs=1e-3)


def test_beyond_half_a_period_a_skew_moves_frames_to_another_instant():
    stamps = [
        through(injector(pmu_feed(), skew(offset)), reading(LAYOUT, 0, 100, 50)).timestamp_ns - EPOCH_NS
        for offset in ("9 ms", "11 ms", "-11 ms")
    ]
    assert stamps == [0, 20 * MS, -20 * MS]


def test_a_clock_that_is_behind_sends_its_frames_later():
    stage = injector(pmu_feed(), skew("-3 ms"))
    assert stage.inject(0, reading(LAYOUT, 0, 100, 50, delay_ms=2)) == []
    assert stage.next_due_ns == EPOCH_NS + 5 * MS
    assert stage.due(EPOCH_NS + 5 * MS - 1) == []
    assert len(stage.due(EPOCH_NS + 5 * MS)) == 1


@pytest.mark.parametrize(("offset", "expected"), [("5 ms", 5.75), ("-5 ms", 6.25)])
def test_on_a_dc_channel_a_skew_shows_only_while_the_value_moves(offset, expected):
    stage = injector(dc_feed(), skew(offset))
    values = [through(stage, reading(DC_LAYOUT, 20 * n, value)).values[0] for n, value in enumerate((5, 5, 6))]
    assert values == [5, 5, pytest.approx(expected)]


@pytest.mark.parametrize("ppm", [20, -500])
def test_a_drifting_clock_reports_the_frequency_at_which_its_phasors_turn(ppm):
    stage = injector(pmu_feed(), {"kind": "time-drift", "rate": f"{ppm} ppm"})
    signal = [reading(LAYOUT, 20 * n, cmath.rect(100, 2 * math.pi * 0.3 * n / 50), 50.3) for n in range(200)]
    sent = [through(stage, each) for each in signal]
    seen_hz = 50.3 / (1 + ppm * 1e-6)
    assert np.unwrap(np.angle(volts(sent))) == pytest.approx(2 * np.pi * (seen_hz - 50) * np.arange(200) / 50, abs=1e-6)
    assert [each.values[1] for each in sent] == pytest.approx([seen_hz] * 200, abs=1e-9)


def test_a_drift_that_repeats_is_a_sawtooth():
    fault = {"kind": "time-drift", "rate": "100 ppm", "end": "60 ms", "repeat": "80 ms"}
    assert offsets_us(stream(injector(pmu_feed(), fault), 8)) == pytest.approx([0, 2, 4, 0] * 2, abs=0.002)


def test_jitter_is_normal_with_the_stated_rms_and_leaves_the_magnitude():
    sent = stream(injector(pmu_feed(), {"kind": "time-jitter", "offset": "30 us"}), 2000)
    assert stats.kstest(offsets_us(sent), stats.norm(0, 30).cdf).pvalue > 0.01
    assert abs(volts(sent)) == pytest.approx(100)


def test_spikes_are_rare_and_go_either_way():
    found = offsets_us(stream(injector(pmu_feed(), {"kind": "time-spikes", "offset": "200 us"}), 3000)).round(6)
    assert set(found) == {-200, 0, 200}
    assert stats.binomtest(np.count_nonzero(found), 3000, 0.05).pvalue > 0.01


@pytest.mark.parametrize("seconds", [1, -2])
def test_a_jump_moves_the_stamp_and_nothing_else(seconds):
    given = reading(LAYOUT, 0, 100j, 50.3)
    out = through(injector(pmu_feed(), {"kind": "time-jump", "offset": f"{seconds} s"}), given)
    assert (out.timestamp_ns - given.timestamp_ns, out.arrival_ns) == (seconds * 10**9, given.arrival_ns)
    assert out.values == pytest.approx(given.values)


@pytest.mark.parametrize("start", ["0.3 s", "1 s"])
def test_a_mishandled_leap_second_repeats_one_whole_second_and_later_skips_one(start):
    sent = stream(injector(pmu_feed(), {"kind": "leap-second", "start": start, "end": "3 s"}), 200)
    assert numbers(sent) == [*range(50), *range(100), *range(150, 200)]


@pytest.mark.parametrize("offset_s", [400e-6, -0.027, 1])
def test_a_stations_clock_turns_only_its_own_phasors_and_moves_no_frame(offset_s):
    given = pdc_reading(frequency_hz=50.1)
    out = through(injector(PDC_FEED, skew(f"{offset_s} s", station="B")), given)
    assert out.values == pytest.approx([100, 50.1, cmath.rect(100, -2 * math.pi * 50.1 * offset_s), 50.1])
    assert (out.timestamp_ns, out.arrival_ns) == (given.timestamp_ns, given.arrival_ns)


def test_a_stations_drift_shifts_only_its_own_frequency():
    out = through(injector(PDC_FEED, {"kind": "time-drift", "rate": "0.1 %", "station": "A"}), pdc_reading())
    assert out.values[1::2] == pytest.approx([50 / 1.001, 50])
