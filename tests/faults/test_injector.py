import cmath
import math
from fractions import Fraction

import numpy as np
import pytest
from pydantic import TypeAdapter

from drivers.c37118 import PmuDecoder
from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Sample
from firmware_sim.pmu import PhasorChannel, PhasorPmu
from hil.faults.catalogue import AnyFault
from hil.faults.injector import Injector
from tests.loop.readings import DC_LAYOUT, EPOCH_NS, MS, dc_feed, pmu_feed, pmu_layout, reading

LAYOUT = pmu_layout()


def injector(feed, *faults):
    tables = [TypeAdapter(AnyFault).validate_python({"device": feed.name, **fault}) for fault in faults]
    return Injector(tables, [feed], EPOCH_NS, seed=0)


def through(stage, given):
    (out,) = stage.inject(0, given) + [held for _, held in stage.due(2 * EPOCH_NS)]
    return out


def skew(offset, **window):
    return {"kind": "time-skew", "offset": offset, **window}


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


def test_a_fault_acts_from_its_start_until_before_its_end():
    stage = injector(pmu_feed(), skew("1 ms", start="20 ms", end="60 ms"))
    stamps_ms = (0, 19.99994, 40, 59.99994)  # as a TIME_BASE of 16777215 truncates them
    assert [through(stage, reading(LAYOUT, ms, 100, 50)).values[0] != 100 for ms in stamps_ms] == [0, 1, 1, 0]


@pytest.mark.parametrize("scale", [10, -10])
@pytest.mark.parametrize(("size", "volts"), [("-15 sigma", 170), ("5 %", 210), ("0.03 kV", 230), ("0.5 pu", 250)])
def test_a_gross_error_adds_to_the_measured_value(size, volts, scale):
    given = reading(DC_LAYOUT, 0, 200 / scale)
    out = through(injector(dc_feed(scale), {"kind": "gross-error", "channel": "divider", "size": size}), given)
    assert out.values[0] * scale == pytest.approx(volts)
    assert given.values[0] == 200 / scale


def test_a_gross_error_on_a_phasor_keeps_its_angle_and_faults_combine():
    error = {"kind": "gross-error", "channel": "V", "size": "20 V"}
    out = through(injector(pmu_feed(), error, skew("5 ms")), reading(LAYOUT, 0, 100j, 50))
    assert out.values[0] == pytest.approx(120)
