"""kill -9 at 50 seeded random moments, spread over the stages of a run."""

import json
import random
import signal
import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from benchmarks.failures.trial import (
    Hil,
    WrongOutcomeError,
    finished,
    recorded,
    require,
    require_accounted,
    require_reported_as_cut_short,
    rows,
    summary_in,
)

_KILLS = {"starting": 6, "preparing": 10, "warming up": 8, "running": 16, "summing up": 10}
_MOST_LOST_S = 1
_RUN = ("run", "six-bus-lcc", "--duration", "3 s", "--set", "connect_timeout=20 s")
_VARIANTS = ((), ("--dashboard",), ("--set", "estimator.method=lab:Echo"))
_LAB = """
class Echo:
    def __init__(self, grid, quantities, sigmas):
        self.quantities = quantities

    def estimate(self, values):
        return {name: value for name, value in zip(self.quantities, values) if name.startswith("V")}
"""


def kill_9_at_random_moments(place: Path) -> str:
    """Each moment is a stage and a share of its length, so that a slow machine tries the same ones."""
    (place / "lab.py").write_text(_LAB)
    rng, found, most_lost_s = random.Random(1), Counter[str](), 0.0
    lengths_s = [_stage_lengths_s(place, place / f"timed-{n}", variant) for n, variant in enumerate(_VARIANTS)]
    for number, stage in enumerate(stage for stage, count in _KILLS.items() for _ in range(count)):
        folder, variant = place / f"killed-{number}", number % len(_VARIANTS)
        try:
            with Hil(place, *_RUN, *_VARIANTS[variant], "--out", folder) as bench:
                bench.wait_for(_beginnings(bench, folder)[stage], stage)
                time.sleep(rng.random() * lengths_s[variant][stage])
                killed_ns = time.time_ns()
                if bench.process.poll() is None:
                    bench.process.kill()
                bench.end(-signal.SIGKILL, 0, 1)
            left, lost_s = _examine(folder, killed_ns)
        except WrongOutcomeError as error:
            raise WrongOutcomeError(f"{folder.name}, while {stage}: {error}") from None
        found[left] += 1
        most_lost_s = max(most_lost_s, lost_s)
    return f"{', '.join(f'{count} {left}' for left, count in found.items())}; at most {most_lost_s:.2f} s lost"


def _beginnings(bench: Hil, folder: Path) -> dict[str, Callable[[], object]]:
    return {
        "starting": lambda: True,
        "preparing": (folder / "run.sqlite").exists,
        "warming up": (folder / "deadline-misses.csv").exists,
        "running": lambda: _fact(folder, "timing"),
        "summing up": lambda: _fact(folder, "ending") == "complete",
    }


def _stage_lengths_s(place: Path, folder: Path, variant: tuple[str, ...]) -> dict[str, float]:
    with Hil(place, *_RUN, *variant, "--out", folder) as bench:
        times_s = []
        for stage, has_begun in (_beginnings(bench, folder) | {"the report": (folder / "report.html").exists}).items():
            bench.wait_for(has_begun, stage)
            times_s.append(time.monotonic())
        bench.verdict(folder, "pass", "fail")
    return {stage: times_s[n + 1] - times_s[n] for n, stage in enumerate(_KILLS)}


def _fact(folder: Path, key: str) -> object:
    try:
        return next((json.loads(text) for (text,) in rows(folder, f"SELECT value FROM run WHERE key = '{key}'")), None)
    except sqlite3.OperationalError:
        return None


def _examine(folder: Path, killed_ns: int) -> tuple[str, float]:
    """What was left, and how much of the run it lacks."""
    place, page = folder.parent, folder / "report.html"
    if not (folder / "run.sqlite").exists():
        return "with no record", 0
    require(not (folder / "run.sqlite-journal").exists(), "a journal is left, which a reader would have to roll back")
    require(not page.exists() or page.read_text("utf-8").endswith("</html>\n"), "report.html is half written")
    written = summary_in(folder) if (folder / "summary.json").exists() else None
    with Hil(place, "report", folder) as report:  # first, as nothing else may have mended the record
        if report.end(0, 2) == 2:
            require(not recorded(folder), f"the record does not open: {report.last_words}")
            for command in ("report", "export", "replay"):
                finished(place, command, folder, statuses=(2,), saying="before its first instant")
            return "before the first instant", 0
    require(rows(folder, "PRAGMA integrity_check") == [("ok",)], "the record is damaged")
    finished(place, "export", folder)
    if recorded(folder):
        replay = json.loads(finished(place, "replay", folder, "--json", *_trust(folder), statuses=(0, 1)).out)
        require(replay["instants"]["total"] == recorded(folder), "the replay has other instants")
        require(replay["verdict"] != "pass" or not replay["interrupted"], "its replay passes")
        require(replay["replay"]["matched"] is not False, f"the replay differs: {replay['replay']['differences']}")
    if _fact(folder, "ending") == "complete":
        require(require_accounted(folder)["instants"]["total"] == 150, "it is marked as complete, but is not")
        require(written in (None, summary_in(folder)), "the summary has changed")
        return "complete", 0
    summary = require_reported_as_cut_short(folder)
    require(summary["instants"]["total"] == recorded(folder), "the summary and the record differ")
    start_ns = json.loads(rows(folder, "SELECT value FROM run WHERE key = 'timing'")[0][0])["start_ns"]
    lost_s = (killed_ns - start_ns) / 1e9 - recorded(folder) / summary["rate_hz"]
    require(lost_s <= _MOST_LOST_S, f"the last {lost_s:.2f} s are lost")
    return "interrupted", lost_s


def _trust(folder: Path) -> tuple[str, ...]:
    """A replay runs a lab's class only if it is named again."""
    method = summary_in(folder)["method"]
    return ("--method", method) if ":" in method else ()
