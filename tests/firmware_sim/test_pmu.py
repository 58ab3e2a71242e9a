import cmath
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from drivers.c37118 import PmuDecoder
from drivers.errors import AddressError, FormatError
from drivers.reading import Quality
from firmware_sim.clock import ClockState, DeviceClock
from firmware_sim.interface import Sample
from firmware_sim.pmu import AnalogChannel, PhasorChannel
from tests.firmware_sim.desk import EPOCH_NS, PHASORS, make_pmu, steady

FIRST = EPOCH_NS // 20_000_000


def read(pmu, indices=(FIRST,)):
    return PmuDecoder().feed(pmu.greeting(EPOCH_NS) + b"".join(map(pmu.report, indices)), 0)


@pytest.mark.parametrize("polar", [True, False])
@pytest.mark.parametrize(("floats", "tolerance"), [(True, 2e-7), (False, 1e-4)])
def test_every_format_carries_the_signal(polar, floats, tolerance):
    (reading,) = read(make_pmu(polar=polar, floats=floats))
    assert reading.values == pytest.approx([*PHASORS, 50.02, 0.25], rel=tolerance)
    assert (reading.timestamp_ns, reading.quality) == (EPOCH_NS, b"\0")
    assert [(each.name, each.unit) for each in reading.layout.channels[:2]] == [
        ("V BUS5", "V"),
        ("I LINE2", "A"),
    ]


@pytest.mark.parametrize("polar", [True, False])
def test_integers_reach_full_scale_and_beyond_it_are_missing_not_clipped(polar):
    (reading,) = read(make_pmu(steady([200e3, 1100]), polar=polar, floats=False))
    assert reading.values[0] == pytest.approx(200e3, rel=1e-4)
    assert np.isnan(reading.values[1])


@pytest.mark.parametrize("offset_ns", [31_800, -400_000, 1800 * 10**9 + 5000])
def test_a_clock_that_runs_ahead_makes_phasors_lag_by_the_true_frequency(offset_ns):
    def off_nominal(time_ns):
        return Sample(np.full(2, cmath.rect(100, math.tau * 1.5 * (time_ns - EPOCH_NS) / 1e9)), 51.5, 0)

    pmu = make_pmu(off_nominal, clock=DeviceClock(offset_ns))
    (reading,) = read(pmu)
    assert reading.values[0] == pytest.approx(cmath.rect(100, -math.tau * 51.5 * offset_ns / 1e9), rel=1e-6)
    assert (reading.timestamp_ns, reading.quality) == (EPOCH_NS, b"\0")
    assert pmu.send_time_ns(FIRST) == EPOCH_NS - offset_ns + 2_000_000


@pytest.mark.parametrize(("offset_ns", "bound_ns"), [(0, 100), (-400_000, 10**6), (10**11, None)])
def test_an_unlocked_clock_says_so_and_bounds_its_error(offset_ns, bound_ns):
    (reading,) = read(make_pmu(clock=DeviceClock(0, [lambda _: ClockState(offset_ns, 0, abs(offset_ns))])))
    assert (reading.quality[0], reading.time_error_ns) == (Quality.UNSYNCHRONISED, bound_ns)


@pytest.mark.parametrize("rate_hz", [Fraction(1, 5), 1, 60, 240])
def test_every_rate_is_stated_and_kept(rate_hz):
    first = EPOCH_NS * rate_hz // 10**9
    readings = read(make_pmu(rate_hz=rate_hz), range(first, first + 300))
    assert readings[0].layout.rate_hz == rate_hz
    assert [each.timestamp_ns - EPOCH_NS for each in readings] == pytest.approx(
        np.arange(300) * 1e9 / float(rate_hz), abs=500
    )


@pytest.mark.parametrize(("floats", "version", "volts"), [(True, 2005, -4e5), (False, 2011, -4e5), (False, 2005, -9e3)])
def test_analogs_and_digital_bits_are_channels(floats, version, volts):
    channels = [AnalogChannel("Vdc", -2 * volts), PhasorChannel("V", "V", 200e3)]
    bits = {f"BIT {bit}": bit % 3 == 0 for bit in range(18)}
    (reading,) = read(make_pmu(steady([volts, PHASORS[0]]), channels, floats=floats, version=version, digitals=bits))
    assert [each.name for each in reading.layout.channels] == ["V", "FREQ", "DFREQ", "Vdc", *bits]
    assert reading.values == pytest.approx([PHASORS[0], 50.02, 0.25, volts, *map(int, bits.values())], rel=1e-4)


@pytest.mark.parametrize("count", [2, 1500])
def test_a_concentrator_gives_each_station_its_own_values_and_frequency(count):
    signals = {f"S{n}": steady([n + 1j], 50 + n / 1e4) for n in range(count)}
    pmu = make_pmu(signals, [PhasorChannel(f"{station}/V", "V", 1e4) for station in signals])
    (reading,) = read(pmu)
    assert [station.name for station in reading.layout.stations] == list(signals)
    assert reading.values[::3] == pytest.approx(np.arange(count) + 1j)
    assert reading.values[1::3] == pytest.approx(50 + np.arange(count) / 1e4)


@pytest.mark.parametrize("quality", [*Quality, Quality.INVALID | Quality.UNSYNCHRONISED])
def test_a_tampered_reading_is_sent_as_it_is(quality):
    signals = dict.fromkeys("AB", steady([100]))
    pmu = make_pmu(signals, [PhasorChannel(f"{station}/V", "V", 1e4) for station in signals], floats=False)
    measured = pmu.measure(FIRST)
    values = measured.values * [np.nan, 1, 1, 2, 1, 1]
    tampered = replace(measured, timestamp_ns=EPOCH_NS + 7000, quality=bytes([0, quality]), values=values)
    got, after = PmuDecoder().feed(pmu.greeting(0) + pmu.encode(tampered) + pmu.report(FIRST + 1), 0)
    assert (got.timestamp_ns, got.quality, after.quality) == (EPOCH_NS + 7000, tampered.quality, bytes(2))
    np.testing.assert_allclose(got.values, values, rtol=1e-3)


def test_noise_is_on_each_part_and_has_a_floor():
    channels = [PhasorChannel(name, "V", 1e4, noise=0.01, noise_floor=50) for name in "ab"]
    readings = read(make_pmu(steady([1000j, 0]), channels), range(FIRST, FIRST + 3000))
    phasors = np.array([each.values[:2] for each in readings])
    assert phasors.real.std(axis=0) == pytest.approx([10, 0.5], rel=0.05)
    assert phasors.imag.std(axis=0) == pytest.approx([10, 0.5], rel=0.05)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"station": "x" * 17, "version": 2005}, "16 bytes"),
        ({"station": "x" * 256}, "255 bytes"),
        ({"channels": [AnalogChannel("Vdc", 8e5)], "floats": False, "version": 2005}, "scale by 32"),
        ({"digitals": {"BUS 5/V BUS5": True}}, "two channels named"),
        ({"channels": [PhasorChannel("é" * 9, "V", 1)], "optional_frames": False}, "16 bytes"),
        ({"channels": [PhasorChannel("V", "V", 1e9)], "floats": False}, "step"),
        ({"rate_hz": Fraction(25, 2)}, "rate"),
        ({"rate_hz": 0}, "rate"),
        ({"rate_hz": 40_000}, "rate"),
        ({"idcode": 70_000}, "IDCODE"),
        ({"nominal_hz": 16.7}, "nominal"),
        ({"latency_ns": -1}, "latency"),
    ],
)
def test_what_the_wire_cannot_carry_is_refused(settings, cause):
    with pytest.raises((AddressError, FormatError), match=cause):
        make_pmu(**settings)
