"""Whatever opens a file of a later release refuses it by name, before it trips over a key that it does not know."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import hil
from tests.formats.frozen import FORMAT_1, copy_of_run, fact, hil_command, set_fact

NEWER = "format = 2\nnovelty = true\n"


@pytest.fixture(autouse=True)
def newer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_text(f"{NEWER}rate = 50\n")
    (tmp_path / "grid.toml").write_text(NEWER)
    (tmp_path / "child.toml").write_text('format = 1\nextends = "grid.toml"\n')
    (tmp_path / "values.csv").write_text("quantity,value,angle,sigma\nV:1,1,0,0.01\n")
    copy_of_run(tmp_path / "run", "PRAGMA user_version = 2; DROP TABLE run")
    (copy_of_run(tmp_path / "summary") / "summary.json").write_text('{"format": 2}')
    shutil.copytree(FORMAT_1 / "sweep", "sweep")
    (tmp_path / "sweep/results.json").write_text(json.dumps({"format": 2}))
    with closing(sqlite3.connect("sweep/sweep.sqlite")) as database, database:
        database.execute("UPDATE sweep SET value = '2' WHERE key = 'format'")


def refused(file):
    return pytest.raises(hil.InputError, match=rf"{file}.*: format 2 is newer than this gridhil reads \(1\)")


@pytest.mark.parametrize(
    ("file", "line"),
    [
        *(("rig.toml", f"{command} rig.toml") for command in ("run", "check", "emulate", "sweep")),
        ("rig.toml", "export rig.toml --format comtrade"),
        ("grid.toml", "powerflow grid.toml"),
        ("grid.toml", "powerflow child.toml"),
        ("grid.toml", "estimate grid.toml values.csv"),
        ("grid.toml", "run case118 --set grid=grid.toml"),
        *(("run.sqlite", f"{command} run") for command in ("report", "export", "replay")),
        ("summary.json", "report summary"),
        ("results.json", "report sweep"),
        ("sweep.sqlite", "sweep six-bus-lcc --out sweep"),
    ],
)
def test_every_command_refuses_a_newer_format(file, line):
    with refused(file):
        hil_command(*line.split())


def test_python_refuses_a_newer_format():
    with refused("rig.toml"):
        hil.run("rig.toml")
    with refused("grid.toml"):
        hil.load_grid("grid.toml")


@pytest.mark.parametrize("key", ["rig", "grid"])
def test_a_newer_rig_or_grid_within_a_record_is_refused(tmp_path, key):
    run = copy_of_run(tmp_path / "inner")
    set_fact(run, key, fact(run, key) | {"format": 2, "novelty": True})
    with refused("run.sqlite"):
        hil_command("replay", run)
