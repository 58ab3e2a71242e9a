"""A damaged folder opens, or is refused as bad input. It never ends in a traceback, and never hangs."""

import json
import random
import sqlite3
from contextlib import closing, suppress

import pytest

import hil
from tests.formats.frozen import copy_of_run, fact, hil_command, set_fact

COMMANDS = ("report", "export", "replay")
ODD = (None, -1, 0, 2**62, -(2**62), 1e300, "", "=1+1", "999 h")


def spoil_bytes(file, dice):
    data = bytearray(file.read_bytes())
    if dice.random() < 0.3:
        del data[dice.randrange(len(data)) :]
    for _ in range(dice.choice((1, 30)) if data else 0):
        data[dice.randrange(len(data))] = dice.randrange(256)
    file.write_bytes(data)


def spoiled(value, dice):
    if not isinstance(value, dict | list) or not value or dice.random() < 0.1:
        return dice.choice((*ODD, [], {}))
    key = dice.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if dice.random() < 0.15:
        del value[key]
    else:
        value[key] = spoiled(value[key], dice)
    return value


def spoil_cell(database, dice):
    table = dice.choice(database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall())[0]
    found = database.execute(f"SELECT * FROM {table}")
    columns, rows = [each[0] for each in found.description], found.fetchall()
    if rows:
        column, row = dice.choice(columns), dice.choice(rows)
        change = dice.choice((f"UPDATE {table} SET {column} = :odd",) * 4 + (f"DELETE FROM {table}",))
        with suppress(sqlite3.IntegrityError):
            database.execute(f"{change} WHERE {columns[0]} = :key", {"odd": dice.choice((*ODD, b"odd")), "key": row[0]})


def spoil(run, dice):
    summary, how = run / "summary.json", dice.choice(("bytes", "summary", "fact", "fact", "cell", "cell"))
    if how == "bytes":
        spoil_bytes(run / dice.choice(("run.sqlite", "run.sqlite", "summary.json", "deadline-misses.csv")), dice)
    elif how == "summary":
        summary.write_text(json.dumps(spoiled(json.loads(summary.read_bytes()), dice)))
    else:
        if dice.random() < 0.5:
            summary.unlink()
        with closing(sqlite3.connect(run / "run.sqlite", isolation_level=None)) as database:
            if how == "cell":
                spoil_cell(database, dice)
            else:
                key = dice.choice([*(key for (key,) in database.execute("SELECT key FROM run")), "rig", "timing"])
                set_fact(run, key, spoiled(fact(run, key), dice))


@pytest.mark.parametrize("seed", range(10))
def test_random_damage_is_survived_or_refused_by_the_folders_name(tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    spoil(run := copy_of_run(tmp_path / "spoiled"), random.Random(seed))
    for command in COMMANDS:
        try:
            outcome = hil_command(command, run).exit_code
        except hil.InputError as error:
            outcome = "refused" if "spoiled" in str(error) else error
        assert outcome in (0, 1, "refused")


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("PRAGMA user_version = 0", "not the record of a run"),
        ("DROP TABLE alarms", 'no table "alarms"'),
        ("UPDATE run SET value = '[]' WHERE key = 'timing'", '"timing" is missing or of the wrong type'),
        ("UPDATE instants SET iterations = '=1+1'", '"instants" has a cell of the wrong type'),
        ("UPDATE instants SET number = 1e15 WHERE number = 11", '"instants" has a row of the wrong'),
        ("UPDATE kept SET last = 1e15", '"kept" has a row of the wrong'),
        ("UPDATE traces SET snapshot = substr(snapshot, 25)", '"traces" has a row of the wrong'),
        ("UPDATE states SET state = substr(state, 17)", "states do not fit its grid"),
        ("UPDATE run SET value = json_set(value, '$.rate', 50) WHERE key = 'rig'", "do not fit its rig's rate"),
    ],
)
def test_damage_is_named(tmp_path, script, cause):
    run = copy_of_run(tmp_path / "run", script)
    (run / "summary.json").unlink()
    for command in COMMANDS:
        with pytest.raises(hil.InputError, match=cause):
            hil_command(command, run)


@pytest.mark.parametrize(
    "script",
    [
        "UPDATE traffic SET time_ns = 0 WHERE event = 'start'",
        "UPDATE run SET value = json_set(value, '$.delay', '999 h') WHERE key = 'rig'",
        "UPDATE run SET value = json_set(value, '$.deadline', '999 h') WHERE key = 'rig'",
    ],
)
def test_a_replay_does_not_wait_for_ever_on_times_that_cannot_be(tmp_path, script):
    with pytest.raises(hil.InputError, match="damaged"):
        hil_command("replay", copy_of_run(tmp_path / "run", script), "--out", tmp_path / "again")


def test_a_summary_with_a_huge_count_is_refused(tmp_path):
    run = copy_of_run(tmp_path / "run")
    (run / "summary.json").write_text('{"format": 1, "instants": {"total": 1000000000000000}}')
    with pytest.raises(hil.InputError, match="counts instants that the record lacks"):
        hil_command("report", run)
