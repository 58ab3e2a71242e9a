"""Reading run folders, and running the `hil` command, in tests."""

import csv
import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager

from firmware_sim.spare_port import spare_port

HIL = [sys.executable, "-m", "hil"]

# A shared machine can be tens of milliseconds late. Tests of the wiring allow for that; the rules of time
# themselves are tested on the virtual clock.
PATIENT = {"wait": "2 s", "deadline": "4 s"}


def rows(folder, query):
    with closing(sqlite3.connect(folder / "run.sqlite")) as database:
        return database.execute(query).fetchall()


def misses(folder):
    with (folder / "deadline-misses.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def alarms(result):
    return [(alarm["kind"], alarm["device"], alarm["channel"]) for alarm in result.summary["alarms"]]


def command(*arguments, **options):
    return subprocess.run([*HIL, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def sets(overrides):
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]


def until(condition, patience_s=90):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


def free_port():
    """Not one that the system hands out, or a parallel test's connection could take it while it is unbound."""
    return spare_port("127.0.0.1")


@contextmanager
def emulating(*arguments):
    """`hil emulate` in a process of its own. Gives it, with what it printed as its `served`."""
    with subprocess.Popen([*HIL, "emulate", *map(str, arguments), "--json"], stdout=subprocess.PIPE) as process:
        try:
            process.served = json.loads(process.stdout.readline())
            yield process
        finally:
            process.kill()


def recorded_instants(folder):
    if not (folder / "deadline-misses.csv").exists():
        return 0
    return rows(folder, "SELECT count(*) FROM instants")[0][0]


@contextmanager
def running(folder, *arguments, instants=10):
    """`hil run` in a process of its own, once it has recorded some instants."""
    words = [*HIL, "run", *map(str, arguments), "--out", str(folder), "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            until(lambda: process.poll() is not None or recorded_instants(folder) >= instants)
            assert process.poll() is None, process.stderr.read()
            yield process
        finally:
            process.kill()
