"""When the emulators' process falls behind, the bench takes the blame."""

import json
import os
import time
from contextlib import closing

import psutil
import pytest

from hil.bench.backlog import Backlog
from tests.bench.runs import command, running, sets

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def test_work_is_behind_from_the_end_of_its_grace_until_it_is_done():
    with closing(Backlog.create()) as backlog:
        assert not backlog.was_behind(4, 100)
        backlog.note_turn(4, due_ns=80, done_ns=82, next_ns=100)
        assert [backlog.was_behind(4, at) for at in (81, 103, 104)] == [False, False, True]
        backlog.note_turn(4, due_ns=100, done_ns=130, next_ns=120)
        backlog.note_turn(4, due_ns=120, done_ns=132, next_ns=140)
        assert [backlog.was_behind(4, at) for at in (103, 104, 131, 133)] == [False, True, True, False]


def test_no_device_is_blamed_for_frozen_emulators_and_a_replay_agrees(tmp_path):
    changes = {"delay": "20 ms", "wait": "20 ms", "deadline": "1 s", "fault": [], "emulator.ideal": "true"}
    with running(tmp_path / "run", "six-bus-lcc", "--duration", "10 min", *sets(changes), instants=1) as bench:
        (emulators,) = psutil.Process(bench.pid).children()
        emulators.suspend()
        time.sleep(0.4)
        emulators.resume()
        time.sleep(0.1)
        bench.terminate()
        summary = json.loads(bench.communicate()[0])
    assert list(summary["miss_causes"]) == ["emulators-behind"]
    assert any("emulators fell behind" in note for note in summary["notes"])
    assert summary["alarms"] == []
    assert {(each["absent"], each["late_frames"]) for each in summary["devices"].values()} == {(0, 0)}
    replayed = command("replay", tmp_path / "run", "--out", tmp_path / "again", "--json")
    assert json.loads(replayed.stdout)["replay"]["matched"]
