"""How long a user waits: for the help, for a run's first estimate, and for `hil check`. Each is a second start."""

import json
import os
import sqlite3
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.targets.row import Row, WrongAnswerError, duration

HIL = ("-m", "hil")
LARGE = "pegase-9241"
HELP_TURNS = 7
FIRST_ESTIMATE = "SELECT finished_ns, worst_error_pu FROM instants WHERE worst_error_pu NOTNULL ORDER BY number"
WORST_ERROR_PU = 0.02


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        turns = [(python(*HIL, "--help"), python("-c", "pass")) for _ in range(HELP_TURNS)]
        if not all("Commands:" in text for (_, text), _ in turns):
            raise WrongAnswerError("the help lists no commands")
        help_s, bare_s = (statistics.median(seconds for seconds, _ in each) for each in zip(*turns, strict=True))
        yield Row("`hil --help`", duration(help_s), f"{duration(bare_s)}, `python -c pass`", help_s, "s", at_most=0.3)

        first_estimate_s("six-bus-lcc", folder / "first")  # fills the caches
        for rig, limit_s in (("six-bus-lcc", 4), (LARGE, 20)):
            seconds = first_estimate_s(rig, folder / rig)
            work = f"`hil run {rig}` to its first estimate"
            yield Row(work, duration(seconds), "1 s of it is warm-up", seconds, "s", at_most=limit_s)

    seconds, text = python(*HIL, "check", LARGE, "--json")
    if json.loads(text)["observability"]["unobservable"]:
        raise WrongAnswerError("a covered grid is said to be unobservable")
    yield Row(f"`hil check {LARGE}`", duration(seconds), "", seconds, "s")


def first_estimate_s(rig: str, out: Path) -> float:
    """From before the interpreter starts."""
    begin_ns = time.time_ns()
    python(*HIL, "run", rig, "--duration", "1 s", "--out", str(out))
    with closing(sqlite3.connect(out / "run.sqlite")) as record:
        first = record.execute(FIRST_ESTIMATE).fetchone()
    if first is None or first[1] > WORST_ERROR_PU:
        raise WrongAnswerError(f"{rig} gave no right estimate")
    return float(first[0] - begin_ns) / 1e9


def python(*words: str) -> tuple[float, str]:
    """Its time and its output. Bytecode is cached, as it is for users."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    begin_s = time.perf_counter()
    done = subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True, check=False)
    if done.returncode > 1 or "Traceback" in done.stderr:  # 1 is a failed check, which a run so short may have
        raise WrongAnswerError(f"{' '.join(words)}: {done.stderr}")
    return time.perf_counter() - begin_s, done.stdout
