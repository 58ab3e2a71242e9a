"""The whole bench in real time, through `hil run`, with its emulators and its record.

SCALE_DURATION, such as "10 s", shortens the runs.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.targets.bare_reader import read_bare
from benchmarks.targets.row import Row, Steal, WrongAnswerError

RIGS = {"`pegase-9241`": "pegase-9241", "200 PMUs on TCP": str(Path(__file__).with_name("many-pmus.toml"))}
_POLL_S = 0.5


class Run(NamedTuple):
    summary: dict[str, Any]
    start_s: float  # from the command's start to the first instant
    peak_bytes: int  # resident, of all its processes together


def rows() -> Iterator[Row]:
    for work, rig in RIGS.items():
        steal = Steal()
        summary, start_s, peak_bytes = run(rig, os.environ.get("SCALE_DURATION", "60 s"))
        beside = str(steal)
        error = next(check for check in summary["checks"] if check["name"] == "voltage_error")
        if not error["passed"]:
            raise WrongAnswerError(f"{work}: the voltage error is {error['value']}, against {error['limit']}")
        total = summary["instants"]["total"]
        missed = total - summary["instants"]["on_time"]
        causes = "".join(f", {count} {cause}" for cause, count in summary["miss_causes"].items())
        has_limits = rig == "pegase-9241"
        if not has_limits:
            steal = Steal()
            bare = read_bare(rig, {}, total / summary["rate_hz"])
            beside += f"; a bare reader, {bare.misses} of {bare.instants} with {steal}"
        yield Row(f"{work}, misses", f"{missed} of {total}{causes}", beside, 100 * missed / total, "%", at_most=0.4)
        yield Row(f"{work}, to the first instant", "", "", start_s, "s", at_most=20 if has_limits else None)
        yield Row(f"{work}, peak memory", "", "", peak_bytes / 1e9, "GB", at_most=2 if has_limits else None)


def run(rig: str, duration: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hil", "run", rig, "--duration", duration, "--out", folder, "--json"]
        began_s, peak_bytes = time.time(), 0
        with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as bench:
            while bench.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    resident = (each.memory_info().rss for each in (bench, *bench.children(recursive=True)))
                    peak_bytes = max(peak_bytes, sum(resident))
                time.sleep(_POLL_S)
        if bench.returncode not in (0, 1):
            raise WrongAnswerError(f"hil run {rig} ended with status {bench.returncode}")
        summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
    return Run(summary, datetime.fromisoformat(summary["start"]).timestamp() - began_s, peak_bytes)
