import sys

import pytest

from hil.loop.host_clock import HostClock, ask_host_clock, read_tracking, worst_of

# As chronyc 4.3 printed them: with no source, and serving its own time.
ADRIFT = (
    "00000000,,0,0.000000000,0.000000000,0.000000000,0.000000000,0.000,0.000,0.000,1.000000000,1.000000000,0.0,"
    "Not synchronised"
)
LOCAL = "7F7F0101,,8,1797867073.558548545,0.000000000,0.000000000,0.000000000,0.000,0.000,0.000,0.0,0.0,0.0,Normal"
LOCKED = "50505300,PPS,1,1797867073.5,-0.000002000,0.0000001,0.0000003,-3.2,0.0,0.01,0.00001,0.00002,16.0,Normal"


@pytest.mark.parametrize(
    ("line", "clock"),
    [(ADRIFT, HostClock("chrony")), (LOCAL, HostClock("chrony")), (LOCKED, HostClock("chrony", 27_000)), ("506", None)],
)
def test_chronys_bound_is_offset_plus_dispersion_plus_half_the_delay(line, clock):
    assert read_tracking(line) == clock


@pytest.mark.skipif(sys.platform != "linux", reason="adjtimex is Linux's")
def test_chrony_is_asked_first_and_else_the_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert ask_host_clock().source in ("adjtimex", None)  # a sandbox may refuse the call
    (tmp_path / "chronyc").write_text(f"#!/bin/sh\necho '{LOCKED}'\n")
    (tmp_path / "chronyc").chmod(0o755)
    assert ask_host_clock() == HostClock("chrony", 27_000)


def test_a_step_or_a_loss_of_lock_during_a_run_counts_against_the_clock():
    good = HostClock("chrony", 1000)
    assert worst_of(good, good, step_ns=-5000) == HostClock("chrony", 6000)
    assert worst_of(good, HostClock("chrony"), step_ns=0).error_ns is None
