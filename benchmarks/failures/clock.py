"""A step of the host's clock, as the bench and its emulators see it. The machine's own clock is left alone."""

import struct
import time
from pathlib import Path

from benchmarks.failures.trial import PATIENT, Hil, require, rows

_HOUR_NS = 3600 * 10**9
_DURATION_S, _RATE_HZ = 10, 25


def _stepped(place: Path, step_ns: int) -> str:
    step, folder = place / "step", place / "run"
    step.write_bytes(bytes(16))
    with Hil(place, "run", "mixed-lab", *PATIENT, "--out", folder, hooks={"TRIAL_STEP": str(step)}) as bench:
        bench.wait_for_instants(folder)
        with step.open("r+b") as file:
            file.write(struct.pack("=qq", time.time_ns(), step_ns))
        summary = bench.verdict(folder, "pass")
    require(summary["instants"]["on_time"] == _DURATION_S * _RATE_HZ, f"the instants are {summary['instants']}")
    require(not any(each["reconnects"] for each in summary["devices"].values()), "a device was reconnected")
    ((least_ns, most_ns),) = rows(folder, "SELECT min(arrived_ns - instant_ns), max(due_ns - instant_ns) FROM instants")
    require(0 < least_ns < most_ns < 10 * 10**9, f"the record's times run from {least_ns} to {most_ns} ns")
    return "a pass, with every instant on time"


def clock_steps_an_hour_forward(place: Path) -> str:
    return _stepped(place, _HOUR_NS)


def clock_steps_an_hour_back(place: Path) -> str:
    return _stepped(place, -_HOUR_NS)
