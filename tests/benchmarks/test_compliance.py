import dataclasses

import numpy as np
import pytest

from benchmarks import compliance
from benchmarks.compliance import Calibrator
from firmware_sim.waveform.filters import RATES_HZ, design

QUICK = 6


def failures(results):
    return {(result.test, result.figure) for result in results if not result.passed}


@pytest.mark.parametrize("service_class", "PM")
@pytest.mark.parametrize(("nominal_hz", "rate_hz"), [(hz, rate) for hz, rates in RATES_HZ.items() for rate in rates])
def test_every_filter_meets_every_limit_of_its_class(service_class, nominal_hz, rate_hz):
    calibrator = Calibrator(design(service_class, nominal_hz, rate_hz), service_class, rate_hz, QUICK)
    assert failures(calibrator.results()) == set()


def test_the_p_filter_fails_the_m_classs_out_of_band_test():
    results = Calibrator(design("P", 50, 50), "M", 50, QUICK).out_of_band()
    assert failures(results) == {("Out of band", "TVE, %"), ("Out of band", "FE, Hz")}


def test_the_m_filter_is_too_slow_for_the_p_class():
    failed = failures(Calibrator(design("M", 50, 25), "P", 25, QUICK).results())
    assert failed >= {("Latency", "ms"), ("Phase step", "overshoot, %"), ("Phase step", "FE response, ms")}


def test_a_timestamp_off_the_windows_centre_fails_delay_range_and_ramp():
    good = design("P", 50, 50)
    late = dataclasses.replace(good, taps=np.pad(good.taps, (0, 200)))
    failed = failures(Calibrator(late, "P", 50, QUICK).results())
    assert failed >= {("Magnitude step", "delay, ms"), ("Frequency range", "TVE, %"), ("Ramp", "FE, Hz")}


def test_a_window_that_is_not_whole_cycles_fails_on_harmonics():
    short = dataclasses.replace(design("P", 50, 50), taps=np.ones(91) / 91, spacing=7)
    assert ("Harmonics", "FE, Hz") in failures(Calibrator(short, "P", 50, QUICK).harmonics())


def test_the_measured_frequency_response_time_is_the_windows_length():
    # A boxcar's estimate of frequency is far out for just as long as a phase step is within its reach.
    boxcar = dataclasses.replace(design("P", 50, 50), taps=np.ones(121) / 121, spacing=6)
    measured = {(each.test, each.figure): each.worst for each in Calibrator(boxcar, "P", 50).steps()}
    assert measured["Phase step", "FE response, ms"] == pytest.approx(22, abs=1)


def test_the_command_exits_with_1_on_a_failure_and_marks_it(monkeypatch, capsys):
    monkeypatch.setattr(compliance, "RATES_HZ", {50: (50,)})
    monkeypatch.setattr(compliance, "design", lambda _, *rates: design("P", *rates))
    assert compliance.main() == 1
    assert [line.split(":")[0] for line in capsys.readouterr().out.splitlines() if "FAIL" in line] == [
        "| Out of band"
    ] * 2
