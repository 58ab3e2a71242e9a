"""One `hil` command under trial, and what must hold whichever way it ends."""

import csv
import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Self

import psutil

ROOT = Path(__file__).parents[2]
PATIENCE_S = 120
# A loaded machine must not decide a verdict.
PATIENT = ("--set", "wait=2 s", "--set", "deadline=4 s", "--set", "connect_timeout=20 s")
STEADY = ("six-bus-lcc", "--set", "fault=[]", *PATIENT)

_STATUS = {"pass": 0, "fail": 1, "inconclusive": 1, "error": 3}
_STRAY_PATIENCE_S = 10


class WrongOutcomeError(Exception):
    pass


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise WrongOutcomeError(otherwise)


def until(condition: Callable[[], object], what: str, patience_s: float = PATIENCE_S) -> None:
    deadline_s = time.monotonic() + patience_s
    while not condition():
        require(time.monotonic() < deadline_s, f"waited {patience_s} s for {what}")
        time.sleep(0.01)


def rows(folder: Path, query: str) -> list[tuple]:
    with closing(sqlite3.connect(f"file:{folder / 'run.sqlite'}?mode=ro", uri=True)) as database:
        return database.execute(query).fetchall()


def recorded(folder: Path) -> int:
    try:
        return rows(folder, "SELECT count(*) FROM instants")[0][0]
    except sqlite3.OperationalError:
        return 0


def summary_in(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text("utf-8"))


def require_accounted(folder: Path) -> dict[str, Any]:
    """Every instant is in the record and the summary once, and each miss in the miss log. Gives the summary."""
    summary, instants = summary_in(folder), rows(folder, "SELECT number, outcome FROM instants ORDER BY number")
    require([number for number, _ in instants] == list(range(len(instants))), "the record skips an instant")
    outcomes = [outcome for _, outcome in instants]
    counts = {key: len(outcomes) if key == "total" else outcomes.count(key) for key in summary["instants"]}
    require(counts == summary["instants"], f"the record has {counts}, and the summary {summary['instants']}")
    with (folder / "deadline-misses.csv").open(newline="", encoding="utf-8") as file:
        logged = [(int(row["instant"]), row["outcome"]) for row in csv.DictReader(file)]
    require(logged == [each for each in instants if each[1] != "on_time"], "the miss log differs from the record")
    return summary


class Hil:
    """It gets a temporary folder of its own, which also marks every process that descends from it."""

    def __init__(self, place: Path, *words: object, hooks: dict[str, str] | None = None, **options: Any) -> None:
        self._own = Path(tempfile.mkdtemp(dir=place, prefix="hil-"))
        self.temporary = self._own / "tmp"
        self.temporary.mkdir()
        search_path = [ROOT, Path(__file__).parent / "hooks"] if hooks else [ROOT]
        environment = {"PYTHONPATH": os.pathsep.join(map(str, search_path)), "TMPDIR": str(self.temporary)}
        with (self._own / "out").open("w") as out, (self._own / "err").open("w") as err:
            self.process = psutil.Popen(
                [sys.executable, "-m", "hil", *map(str, words)],
                cwd=place,
                env=os.environ | environment | (hooks or {}),
                **{"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err} | options,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()

    @property
    def out(self) -> str:
        return (self._own / "out").read_text()

    @property
    def err(self) -> str:
        return (self._own / "err").read_text()

    @property
    def last_words(self) -> str:
        return self.err.strip().rpartition("\n")[2]

    def child(self, module: str) -> psutil.Process:
        (found,) = (each for each in self.process.children() if module in " ".join(each.cmdline()))
        return found

    def wait_for(self, condition: Callable[[], object], what: str) -> None:
        until(lambda: self.process.poll() is not None or condition(), what)
        require(condition(), f"it ended before {what}: {self.last_words}")

    def wait_for_instants(self, folder: Path, count: int = 10) -> None:
        self.wait_for(lambda: recorded(folder) >= count, f"instant {count}")

    def wait_for_pause(self) -> None:
        self.wait_for(lambda: self.process.status() == psutil.STATUS_STOPPED, "the pause that its hook makes")

    def end(self, *statuses: int, saying: str = "", patience_s: float = PATIENCE_S) -> int:
        """No hang, no traceback, no stray process or file, and one of these exit statuses."""
        until(lambda: self.process.poll() is not None, "its end", patience_s)
        with suppress(WrongOutcomeError):
            until(lambda: not self._family(), "its other processes to end", _STRAY_PATIENCE_S)
        require(not (strays := self._family()), f"it leaves the processes {list(strays.values())}")
        status = self.process.returncode
        require("Traceback" not in self.err and "Exception ignored" not in self.err, f"traceback: {self.last_words}")
        require(status in statuses, f"status {status}: {self.last_words}")
        require(saying in self.err, f'it does not say "{saying}", but: {self.last_words}')
        require(not (left := [each.name for each in self.temporary.iterdir()]), f"it left {left} behind")
        return status

    def verdict(self, folder: Path, *verdicts: str, saying: str = "") -> dict[str, Any]:
        """`end`, with a whole run folder whose verdict is one of these, and agrees with the status."""
        status = self.end(*(_STATUS[each] for each in verdicts), saying=saying)
        summary = require_accounted(folder)
        require(_STATUS[summary["verdict"]] == status, f"status {status}, but the verdict is {summary['verdict']}")
        return summary

    def _family(self) -> dict[psutil.Process, str]:
        found = {}
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("TMPDIR") == str(self.temporary):
                    found[process] = " ".join(process.cmdline()[1:])
        return found


def finished(place: Path, *words: object, statuses: tuple[int, ...] = (0,), saying: str = "") -> Hil:
    with Hil(place, *words) as command:
        command.end(*statuses, saying=saying)
    return command


def require_reported_as_cut_short(folder: Path) -> dict[str, Any]:
    finished(folder.parent, "report", folder)
    summary = summary_in(folder)
    require(summary["interrupted"], "it is not marked as interrupted")
    require(summary["verdict"] != "pass", "a run that broke off is reported as a pass")
    return summary
