"""Whether memory stays flat: the six-bus rig with recurring faults, for 20 real minutes and two virtual hours."""

import json
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from benchmarks.targets.row import Row, WrongAnswerError, duration

RATE_HZ = 50
MOST_GROWTH = 2  # per cent
MOST_AT_PEAK = 10  # drawing the report takes some 10 MB, however long the run was
FAULTS = """fault=[
    {kind="time-skew", device="pmu5", offset="400 us", start="3 s", end="5 s", repeat="20 s"},
    {kind="gross-error", device="dc2", channel="divider", size="-15 sigma", start="6 s", end="7 s", repeat="20 s"},
    {kind="loss", device="pmu1", probability="30 %", start="9 s", end="11 s", repeat="20 s"},
    {kind="disconnect", device="pmu4", start="13 s", end="14 s", repeat="20 s"},
    {kind="slow-estimator", delay="30 ms", start="17 s", end="17.1 s", repeat="20 s"},
]"""


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as name:
        watched_run("virtual", 20, Path(name))  # compiles
    yield from run_rows("real", 1200)
    yield from run_rows("virtual", 7200)


def run_rows(clock: str, duration_s: int) -> Iterator[Row]:
    """The first figure is taken just after minute 1, and the last over the run's last twentieth."""
    with TemporaryDirectory() as name:
        samples = watched_run(clock, duration_s, Path(name))
    span_s = duration_s / 20
    early_mb = median(mb for at_s, mb in samples if 60 <= at_s < 60 + span_s)
    late_mb = median(mb for at_s, mb in samples if duration_s - span_s <= at_s < duration_s)
    peak_mb = max(mb for at_s, mb in samples if at_s >= 60)
    length = f"{duration_s // 60} {clock} minutes"
    for work, mb, limit in (
        (f"Memory at the end of {length}", late_mb, MOST_GROWTH),
        ("Its peak, summing-up included", peak_mb, MOST_AT_PEAK),
    ):
        growth = 100 * (mb / early_mb - 1)
        yield Row(work, f"{mb:.0f} MB", f"{early_mb:.0f} MB at minute 1", growth, "% more", at_most=limit)


def watched_run(clock: str, duration_s: int, folder: Path) -> list[tuple[float, float]]:
    """The run's own time, and the megabytes of all its processes, until the command has ended.

    Mapped libraries are left out, as the kernel may drop their pages and so hide a leak.
    """
    words = [sys.executable, "-m", "hil", "run", "six-bus-lcc", "--duration", f"{duration_s} s", "--out", str(folder)]
    words += ["--set", FAULTS, *(["--virtual"] if clock == "virtual" else [])]
    samples, at_s = [], 0.0
    with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            if at_s < duration_s:
                at_s = recorded_s(folder) or at_s
            with suppress(psutil.Error):
                memories = [each.memory_info() for each in (process, *process.children(recursive=True))]
                samples.append((at_s, sum(each.rss - each.shared for each in memories) / 1e6))
            time.sleep(0.2 if at_s < duration_s else 0.01)
    if not (folder / "report.html").exists():
        raise WrongAnswerError(f"the {clock} run ended with status {process.returncode} after {duration(at_s)}")
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    if summary["instants"]["total"] != duration_s * RATE_HZ or not all(each["detected"] for each in summary["faults"]):
        raise WrongAnswerError(f"the {clock} run lost instants, or missed a fault")
    return samples


def recorded_s(folder: Path) -> float | None:
    if (folder / "deadline-misses.csv").exists():
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(folder / "run.sqlite")) as record:
            return float(record.execute("SELECT ifnull(max(number) + 1, 0) FROM instants").fetchone()[0] / RATE_HZ)
    return None
