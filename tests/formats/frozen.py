"""The frozen files of format 1, and edited copies of their run."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from typer.testing import CliRunner

from hil.cli.main import app

FORMAT_1 = Path(__file__).parent / "format-1"


def hil_command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def copy_of_run(folder, script=""):
    shutil.copytree(FORMAT_1 / "run", folder)
    with closing(sqlite3.connect(folder / "run.sqlite")) as database:
        database.executescript(script)
    return folder


def fact(folder, key):
    with closing(sqlite3.connect(folder / "run.sqlite")) as database:
        return json.loads(database.execute("SELECT value FROM run WHERE key = ?", [key]).fetchone()[0])


def set_fact(folder, key, value):
    with closing(sqlite3.connect(folder / "run.sqlite")) as database, database:
        database.execute("INSERT OR REPLACE INTO run VALUES (?, ?)", [key, json.dumps(value)])
