"""Someone else's run folder gets no say in what this computer runs, reads, writes or contacts."""

import json
import os
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from shutil import copytree, ignore_patterns
from tempfile import TemporaryDirectory

import pytest

import hil
from hil.results import stored_rig
from hil.results.stored import open_run
from hil.rig.devices import registry
from tests.formats.frozen import FORMAT_1, copy_of_run, fact, hil_command, set_fact

COMMANDS = ("report", "export", "replay")
ESCAPE = "\x1b]0;title\x07"
NOBODY = 65534

AUDITED = """
import sys
from hil.cli.main import app

def audit(event, arguments):
    reaches_out = event in ("socket.connect", "socket.bind", "socket.sendto", "socket.getaddrinfo")
    if reaches_out or (event in ("open", "import", "ctypes.dlopen") and "canary" in str(arguments[0])):
        print("TOUCHED", event, arguments)

sys.addaudithook(audit)
sys.path.append("run")
for command in sys.argv[1:]:
    app([command, "run"], standalone_mode=False)
open("canary.pem").close()
"""


def test_nothing_that_a_record_names_is_imported_read_or_contacted(tmp_path):
    run, canary = copy_of_run(tmp_path / "run"), str(tmp_path / "canary.pem")
    Path(canary).touch()
    (run / "canary.py").write_text("open('ran', 'w').close()")
    (run / "summary.json").unlink()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        place, rig = f"127.0.0.1:{listener.getsockname()[1]}", fact(run, "rig")
        login = {"username_env": "UNSET_USER", "ca_file": canary, "cert_file": canary, "key_file": canary}
        for name, keys in {
            "north": {"address": f"tcp://{place}"},
            "pdc": {"address": f"capture:{canary}", "configuration": canary},
            "front": {"address": f"socket://{place}"},
            "logger": {"emulator": {"path": canary}},
            "meter": {"address": f"tcp://{place}", "visa": canary},
            "sensor": {"address": f"mqtts://{place}", **login},
            "rtu": {"address": f"modbus://{place}"},
            "historian": {"address": f"capture:{canary}"},
            "own": {"address": place, "driver": "canary:Meter"},
        }.items():
            rig["device"][name] |= keys
        rig["publish"]["mqtt"] = {"address": f"mqtts://{place}/lab", **login}
        rig["grid"], rig["plant"]["trajectory"] = f"{canary}.toml", canary
        set_fact(run, "rig", rig)
        set_fact(run, "name", f"../../{ESCAPE}")
        set_fact(run, "start_notes", [ESCAPE])
        done = subprocess.run([sys.executable, "-c", AUDITED, *COMMANDS], cwd=tmp_path, capture_output=True, text=True)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert done.returncode == 0, done.stderr
    assert [line for line in done.stdout.splitlines() if "TOUCHED" in line] == [done.stdout.splitlines()[-1]]  # ours
    assert "\x1b" not in done.stdout + done.stderr
    assert {each.name for each in tmp_path.iterdir()} == {"run", "runs", "canary.pem"}
    assert len(list(tmp_path.glob("runs/*-replay-*/summary.json"))) == 1


def test_a_class_that_a_record_names_as_its_estimator_is_not_run(tmp_path, monkeypatch):
    run = copy_of_run(tmp_path / "run")
    monkeypatch.chdir(run)
    (run / "canary.py").write_text("open('ran', 'w').close()")
    (run / "summary.json").unlink()
    set_fact(run, "rig", fact(run, "rig") | {"estimator": {"method": "canary:Estimator"}})
    assert [hil_command(command, run).exit_code for command in ("report", "export")] == [0, 0]
    for words in ([], ["--set", "estimator.threshold=5"]):
        with pytest.raises(hil.InputError, match="runs no code that a record names"):
            hil_command("replay", run, *words)
    assert not (run / "ran").exists()
    with pytest.raises(hil.InputError, match='has no class "Estimator"'):
        hil_command("replay", run, "--method", "canary:Estimator")
    assert (run / "ran").exists()


@pytest.mark.parametrize("grid", [str(FORMAT_1 / "grid.toml"), {"extends": str(FORMAT_1 / "grid.toml")}])
def test_a_record_cannot_name_a_file_as_its_grid(tmp_path, grid):
    set_fact(run := copy_of_run(tmp_path / "run"), "grid", grid)
    for command in COMMANDS:
        with pytest.raises(hil.InputError, match=r"the record is damaged: its .*grid"):
            hil_command(command, run)


@pytest.mark.parametrize(
    "script",
    [
        "DROP TABLE kept; CREATE VIEW kept AS WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i FROM n) "
        "SELECT i first, i last FROM n",
        "DROP TABLE kept; CREATE TABLE kept (first INTEGER PRIMARY KEY, last INTEGER NOT NULL AS (first + 1))",
    ],
    ids=["view", "computed column"],
)
def test_a_records_own_sql_is_not_run(tmp_path, script):
    with pytest.raises(hil.InputError, match='table "kept"'):
        hil_command("export", copy_of_run(tmp_path / "run", script))


def test_a_users_own_view_does_no_harm_and_the_record_is_left_as_it_was(tmp_path):
    run = copy_of_run(tmp_path / "run", "CREATE VIEW late AS SELECT * FROM instants WHERE outcome = 'late'")
    before = (run / "run.sqlite").read_bytes()
    assert hil_command("export", run).exit_code == 0
    with pytest.raises(hil.InputError, match="readonly"), open_run(run) as stored:
        stored.record.add_fact("seed", 1)
    assert (run / "run.sqlite").read_bytes() == before


@pytest.mark.parametrize(
    ("command", "name"),
    [("report", "summary.json"), ("report", "deadline-misses.csv"), ("export", "export"), ("replay", "run.sqlite-wal")],
)
def test_a_link_in_the_folder_is_not_followed(tmp_path, command, name):
    run = copy_of_run(tmp_path / "run")
    (run / name).unlink(missing_ok=True)
    (run / name).symlink_to(tmp_path / "ours")
    with pytest.raises(hil.InputError, match=f"{name}: this is (a link|not a plain file)"):
        hil_command(command, run)
    assert not (tmp_path / "ours").exists()


@contextmanager
def read_only(folder):
    """Permissions do not bind root."""
    user = os.geteuid()
    for each in (*folder.iterdir(), folder, folder.parent):
        each.chmod(0o555)
    os.seteuid(user or NOBODY)
    try:
        assert not os.access(folder, os.W_OK, effective_ids=True)
        yield
    finally:
        os.seteuid(user)


@pytest.mark.parametrize(("lost", "seed"), [((), 8), (("*-shm",), 8), (("*-shm", "*-wal"), 7)])
def test_a_killed_run_opens_whole_from_a_read_only_folder(tmp_path, lost, seed):
    live = copy_of_run(tmp_path / "live")
    with TemporaryDirectory() as shelf, closing(sqlite3.connect(live / "run.sqlite")) as database:
        database.executescript("PRAGMA journal_mode = WAL; UPDATE run SET value = '8' WHERE key = 'seed'")
        killed = copytree(live, Path(shelf, "killed"), ignore=ignore_patterns(*lost))
        with read_only(killed), open_run(killed) as stored:
            assert stored.record.facts["seed"] == seed


def test_a_record_keeps_no_secret_and_opens_without_its_drivers_package(tmp_path, monkeypatch):
    device = {
        "driver": "lab-meter",
        "address": "emulated",
        "options": {"gain": 2, "api_token": "hunter2", "login": {"Password": "hunter2"}},
        "channels": {"token": "Vdc:lab"},
    }
    device["options"]["url"] = "https://ann:hunter2@meter.example/read?unit=3&token=hunter2"
    changes = {"device.own": device, "publish.mqtt": {"address": "mqtt://127.0.0.1/lab", "username_env": "LAB_USER"}}
    monkeypatch.setenv("LAB_USER", "hunter2")
    with monkeypatch.context() as installed:
        for module in (registry, stored_rig):
            installed.setattr(module, "installed_drivers", lambda: {"lab-meter": "lab.meters:Meter"})
        rig = FORMAT_1 / "gridless-rig.toml"
        run = hil.run(rig, virtual=True, duration="0.2 s", overrides=changes, out=tmp_path / "run").folder
    assert [file.name for file in run.iterdir() if b"hunter2" in file.read_bytes()] == []
    kept = fact(run, "rig")["device"]["own"]
    assert kept["options"]["url"] == "https://(withheld)@meter.example/read?unit=3&token=(withheld)"
    assert (kept["options"]["gain"], kept["channels"]) == (2, device["channels"])
    assert json.loads(hil_command("replay", run, "--out", tmp_path / "again", "--json").stdout)["replay"]["matched"]
