"""The bench's own processes are killed, stopped or signalled, or lose their terminal."""

import os
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from benchmarks.failures.trial import STEADY, Hil, recorded, require, require_reported_as_cut_short

_STOPPED_PATIENCE_S = 200


@contextmanager
def _running(place: Path, duration: str, *words: str, **options: Any) -> Iterator[Hil]:
    with Hil(place, "run", *STEADY, "--duration", duration, "--out", "run", *words, **options) as bench:
        bench.wait_for_instants(place / "run")
        yield bench


@contextmanager
def _preparing(place: Path, rig: str) -> Iterator[tuple[Hil, psutil.Process]]:
    """Gives the emulators' process as soon as there is one."""
    with Hil(place, "run", rig, "--duration", "1 s", "--out", "run") as bench:
        bench.wait_for(lambda: any("emulator_main" in str(c.cmdline()) for c in bench.process.children()), "its child")
        yield bench, bench.child("emulator_main")
    require(not (place / "run").exists(), "its folder is left")


def emulators_killed_at_the_start(place: Path) -> str:
    with _preparing(place, "six-bus-lcc") as (bench, emulators):
        emulators.kill()
        bench.end(3, saying="emulators' process")
    return bench.last_words


def emulators_killed_in_mid_run(place: Path) -> str:
    with _running(place, "10 min") as bench:
        bench.child("emulator_main").kill()
        bench.verdict(place / "run", "error", saying="emulators' process")
    require_reported_as_cut_short(place / "run")
    return bench.last_words


def emulators_stopped_at_the_start(place: Path) -> str:
    with _preparing(place, "case118") as (bench, emulators):  # more than a pipe holds
        emulators.suspend()
        bench.end(3, saying="emulators' process", patience_s=_STOPPED_PATIENCE_S)
    return bench.last_words


def emulators_stopped_at_the_start_and_ctrl_c(place: Path) -> str:
    with _preparing(place, "six-bus-lcc") as (bench, emulators):
        emulators.suspend()
        time.sleep(15)  # by when the bench has nothing left to do but wait for them
        bench.process.send_signal(signal.SIGINT)
        bench.end(3, saying="stopped before its first instant", patience_s=30)
    return bench.last_words


def emulators_stopped_in_mid_run(place: Path) -> str:
    with _running(place, "5 s") as bench:
        bench.child("emulator_main").suspend()
        summary = bench.verdict(place / "run", "fail")
    require(summary["instants"]["total"] == 250, "instants are lost")
    require(any("emulators fell behind" in note for note in summary["notes"]), "no note blames the emulators")
    return f"a fail, with the misses {summary['miss_causes']}"


def live_view_killed(place: Path) -> str:
    with _running(place, "3 s", "--dashboard") as bench:
        bench.child("dashboard").kill()
        require(not bench.verdict(place / "run", "pass")["interrupted"], "the run was cut short")
    return "the run goes on, and passes"


def _signalled(place: Path, number: signal.Signals) -> str:
    with _running(place, "10 min") as bench:
        for _ in range(2):  # `timeout` and a closing terminal each send theirs twice
            bench.process.send_signal(number)
            time.sleep(0.01)
        summary = bench.verdict(place / "run", "pass")
    require(summary["interrupted"], "it is not marked as interrupted")
    require("stopped" in bench.out.splitlines()[-1], "the verdict's line does not say that it was stopped")
    return "a verdict on the part that ran, marked as interrupted"


def sigterm(place: Path) -> str:
    return _signalled(place, signal.SIGTERM)


def sighup(place: Path) -> str:
    return _signalled(place, signal.SIGHUP)


def sighup_under_nohup(place: Path) -> str:
    with _running(place, "3 s", preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)) as bench:
        bench.process.send_signal(signal.SIGHUP)
        require(not bench.verdict(place / "run", "pass")["interrupted"], "the run was cut short")
    return "the run goes on, and passes"


def terminal_closed(place: Path) -> str:
    ours, theirs = os.openpty()
    with _running(place, "10 min", stdout=theirs, stderr=theirs) as bench:
        os.close(theirs)
        os.close(ours)
        instants = recorded(place / "run")
        bench.wait_for_instants(place / "run", instants + 25)
        bench.process.send_signal(signal.SIGHUP)
        bench.verdict(place / "run", "pass")
    return "a verdict on the part that ran, and its status"


def _unread(place: Path, *words: str, **streams: int) -> str:
    with _running(place, "2 s", *words, stdout=subprocess.PIPE, **streams) as bench:
        bench.process.stdout.close()
        require(not bench.verdict(place / "run", "pass")["interrupted"], "the run was cut short")
    return "the run goes on, and its status is that of its pass"


def output_closed(place: Path) -> str:
    return _unread(place)


def output_and_errors_closed_with_json(place: Path) -> str:
    return _unread(place, "--json", stderr=subprocess.STDOUT)
