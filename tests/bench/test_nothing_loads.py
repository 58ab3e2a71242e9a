"""An import or a compilation takes many frames' time, so neither may happen once a run has begun."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hil.estimation.catalogue import METHODS
from tests.bench.runs import summary

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

RIG = """
format = 1
grid = "{grid}"
rate = 50
duration = "0.5 s"
warm_up = "0.1 s"
wait = "2 s"
deadline = "4 s"
estimator = {{ method = "{method}", huber = 1.5 }}
placement = {{ pmus = "all", pmu.accuracy = "0.1 %" }}
plant.event = [{{ kind = "breaker-open", {branch}, start = "0.04 s", end = "0.1 s" }}]
fault = [
    {{ kind = "gross-error", device = "pmu5", channel = "V", size = "40 sigma", start = "0.14 s", end = "0.2 s" }},
    {{ kind = "time-skew", device = "pmu5", offset = "400 us", start = "0.26 s", end = "0.4 s" }},
]
"""
HYBRID = {"grid": "li-six-bus", "branch": 'from = "5", to = "6", circuit = "1"'}
AC = {"grid": "case14", "branch": 'from = "2", to = "4"'}
IN_REAL_TIME = "constrained"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, commands = tmp_path_factory.mktemp("runs"), {}
    for method, entry in METHODS.items():
        (folder / f"{method}.toml").write_text(RIG.format(method=method, **(HYBRID if entry.converters else AC)))
        clock = [] if method == IN_REAL_TIME else ["--virtual"]
        commands[f"{method}.json"] = ["run", f"{method}.toml", "--out", method, *clock]
    watcher = [sys.executable, Path(__file__).with_name("loading_watch.py")]
    terminal = {**os.environ, "FORCE_COLOR": "1", "TERM": "xterm"}  # so that the live view is drawn
    subprocess.run(watcher, input=json.dumps(commands), text=True, cwd=folder, env=terminal, check=True)
    return folder


def test_no_method_imports_or_compiles_anything_during_a_run_full_of_faults(folder):
    loaded = {method: json.loads((folder / f"{method}.json").read_text()) for method in METHODS}
    assert loaded == {method: {"imported": [], "compiled": 0} for method in METHODS}
    for method in METHODS:
        assert {each["kind"] for each in summary(folder / method)["alarms"]} >= {"bad-data", "clock-offset", "topology"}
