"""What is left, and what is said, when the disk or the emulators fail. benchmarks.failures tries these for real."""

import asyncio
import errno
import json
import os
import pickle
import shutil
import sqlite3
import threading
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

import hil
from hil.bench import emulator_process
from hil.bench.emulator_process import EmulatorProcess
from hil.bench.emulators import Emulation, Stage
from hil.cli.main import app
from hil.report.run_report import report_again
from hil.results.folder import RunFolder, written_whole
from hil.results.writer import Writer
from hil.rig.load import load_rig
from tests.bench.runs import rows, summary

DISK_FULL = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def run(out, duration="0.2 s"):
    return hil.run("six-bus-lcc", virtual=True, duration=duration, overrides={"fault": []}, out=out)


def fail(monkeypatch, owner, method, error, when=lambda *_: True):
    usual = getattr(owner, method)

    def failing(*arguments, **options):
        if when(*arguments):
            raise error
        return usual(*arguments, **options)

    monkeypatch.setattr(owner, method, failing)


async def test_the_folder_of_a_killed_run_never_passes(tmp_path):
    async with hil.running("six-bus-lcc", virtual=True, duration="3 s", out=tmp_path / "run") as bench:
        await bench.estimate_at(2.5)
        killed = shutil.copytree(tmp_path / "run", tmp_path / "killed")
    report_again(killed, None)
    left = summary(killed)
    assert bench.result.passed
    assert all(check["passed"] for check in left["checks"])
    assert (left["verdict"], left["interrupted"]) == ("inconclusive", True)
    assert "The record breaks off" in left["notes"][0]
    replay = await asyncio.to_thread(
        CliRunner().invoke, app, ["replay", str(killed), "--out", str(tmp_path / "replay")]
    )
    assert (replay.exit_code, summary(tmp_path / "replay")["replay"]["matched"]) == (1, True)
    assert replay.stdout.splitlines()[-1].startswith("INCONCLUSIVE (stopped early)")


def test_the_record_ends_as_one_file_and_never_has_a_journal_that_a_kill_could_leave(tmp_path, monkeypatch):
    folder, usual = tmp_path / "run", sqlite3.connect

    def connect(*arguments, **options):
        (folder / "run.sqlite-journal").unlink(missing_ok=True)
        (folder / "run.sqlite-journal").symlink_to("nowhere/journal")  # so that making one fails
        return usual(*arguments, **options)

    monkeypatch.setattr(sqlite3, "connect", connect)
    unseen = {"kind": "time-skew", "device": "pmu5", "offset": "1 ns"}
    result = hil.run("six-bus-lcc", virtual=True, duration="0.2 s", overrides={"fault": [unseen]}, out=folder)
    assert result.summary["faults"][0]["forecast"] == "undetected"  # the last thing that is written
    assert rows(folder, "PRAGMA journal_mode") == [("delete",)]


@pytest.mark.parametrize(("method", "name"), [("mkdir", "run"), ("open", "deadline-misses.csv")])
def test_a_disk_that_is_full_at_the_start_is_no_bad_input_and_keeps_nothing(tmp_path, monkeypatch, method, name):
    fail(monkeypatch, Path, method, DISK_FULL, lambda path, *_: path.name == name)
    with pytest.raises(hil.BenchError, match="No space left"):
        run(tmp_path / "run")
    assert list(tmp_path.iterdir()) == []


def test_discarding_a_folder_takes_the_records_log_too(tmp_path):
    folder = RunFolder(tmp_path)
    for suffix in ("", "-wal", "-shm"):
        Path(f"{folder.record}{suffix}").touch()
    folder.discard()
    assert list(tmp_path.iterdir()) == []


def test_a_disk_that_fills_in_mid_run_leaves_a_run_that_is_named_and_does_not_pass(tmp_path, monkeypatch):
    full = sqlite3.OperationalError("database or disk is full")
    fail(monkeypatch, Writer, "write", full, lambda _, batch: batch.facts.get("ending"))
    with pytest.raises(hil.BenchError, match=r"disk is full; the run so far is in .*hil report"):
        run(tmp_path, "3 s")
    report_again(tmp_path, None)
    assert summary(tmp_path)["verdict"] == "inconclusive"


def test_a_disk_that_fills_at_the_summary_does_not_lose_the_verdict(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        fail(patch, Path, "replace", DISK_FULL)
        with pytest.raises(hil.BenchError, match=r"summary\.json: No space left.*hil report"):
            run(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"run.sqlite", "deadline-misses.csv"}
    report_again(tmp_path, None)
    assert summary(tmp_path)["verdict"] == "pass"


def test_a_file_that_cannot_be_finished_leaves_the_old_one(tmp_path):
    file = tmp_path / "summary.json"
    file.write_text("old")
    with pytest.raises(TypeError), written_whole(file) as text:
        json.dump(["new", object()], text)
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(file, "old")]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("is_asked_to_stop", "message"), [(False, "gave no answer"), (True, "was stopped before")])
def test_emulators_that_are_frozen_from_the_start_hang_neither_the_wait_nor_the_end(
    monkeypatch, is_asked_to_stop, message
):
    monkeypatch.setattr(emulator_process, "_ANSWER_PATIENCE_S", 0)
    rig, stop, others = load_rig("case118"), threading.Event(), set(psutil.Process().children())
    emulation = Emulation(rig, Stage(rig))
    assert len(pickle.dumps(emulation)) > 2**16  # more than a pipe holds
    emulators = EmulatorProcess(stop)
    try:
        (child,) = set(psutil.Process().children()) - others
        child.suspend()
        emulators.load(emulation)
        if is_asked_to_stop:
            stop.set()
        with pytest.raises(hil.BenchError, match=message):
            emulators.wait_until_loaded()
    finally:
        emulators.close()
    assert not child.is_running()
