"""The six-bus rig in real time, with its faults, recording and scoring, beside a bare reader of the same streams."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from statistics import median
from typing import Any

from benchmarks.targets.bare_reader import Outcome, read_bare, set_options
from benchmarks.targets.row import Row, Steal, WrongAnswerError, duration

_RIG = "six-bus-lcc"
_HIL = (sys.executable, "-m", "hil")
_TURNS = 2
_TURN_S = 8  # long enough for the rig's faults


def rows() -> Iterator[Row]:
    ours, bare = _alternate({})
    ours_s = median(summary["latency_ms"]["bench"]["p50"] for summary in ours) / 1e3
    bare_s = median(latency_ns for outcome in bare for latency_ns in outcome.latencies_ns) / 1e9
    work, beside = "`bench` latency of the six-bus rig, median", f"a bare reader, {duration(bare_s)}"
    yield Row(work, duration(ours_s), beside, (ours_s - bare_s) * 1e3, "ms more", at_most=0.5)

    steal = Steal()
    ours, bare = _alternate({"rate": 240, "device.dc2.baud": 230_400, "device.dc3.baud": 230_400})
    total, on_time = (sum(summary["instants"][key] for summary in ours) for key in ("total", "on_time"))
    beside = f"a bare reader, {sum(each.misses for each in bare)} of {sum(each.instants for each in bare)}; {steal}"
    work, missed = "Misses of the six-bus rig at 240 frames/s", total - on_time
    yield Row(work, f"{missed} of {total}", beside, 100 * missed / total, "%")


def _alternate(changes: dict[str, int]) -> tuple[list[dict[str, Any]], list[Outcome]]:
    turns = [(_run_bench(changes), read_bare(_RIG, changes, _TURN_S)) for _ in range(_TURNS)]
    return [ours for ours, _ in turns], [bare for _, bare in turns]


def _run_bench(changes: dict[str, int]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        words = [*_HIL, "run", _RIG, *set_options(changes), "--duration", f"{_TURN_S} s", "--out", folder, "--json"]
        finished = subprocess.run(words, capture_output=True, text=True, check=False)
    if finished.returncode > 1:
        raise WrongAnswerError(finished.stderr.strip())
    summary: dict[str, Any] = json.loads(finished.stdout)
    if not next(check["passed"] for check in summary["checks"] if check["name"] == "voltage_error"):
        raise WrongAnswerError("the estimates are too far from the plant")
    return summary
