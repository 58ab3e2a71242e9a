"""A page that sets two runs side by side."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hil.report.data import run_data
from hil.report.page import write_page
from hil.report.run_report import summary_of
from hil.results.stored import open_run

_MOST_DIFFERENCES = 500
_PRIVATE = re.compile("address|password|secret|token|user", re.IGNORECASE)
_UNUSED = ("quantities", "diagram", "clocks", "device_errors", "misses")


def compare(first: Path, second: Path, out: Path | None) -> Path:
    runs, rigs, folders = [], [], []
    for path in (first, second):
        with open_run(path) as run:
            runs.append({key: value for key, value in run_data(run, summary_of(run)).items() if key not in _UNUSED})
            rigs.append(dict(_flattened(run.record.facts["rig"], ())))
            folders.append(run.folder.path)
    keys = [key for key in rigs[0] | rigs[1] if rigs[0].get(key) != rigs[1].get(key)][:_MOST_DIFFERENCES]
    differences = [[key, *(_shown(key, rig.get(key)) for rig in rigs)] for key in keys]
    file = out or folders[0] / "comparison.html"
    title = " and ".join(folder.name for folder in folders)
    write_page(file, title, {"kind": "comparison", "runs": runs, "differences": differences})
    return file


def _flattened(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """By the keys that --set takes."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _flattened(each, (*path, str(key)))
    else:
        yield ".".join(path), str(value)


def _shown(key: str, value: str | None) -> str | None:
    """A page gets passed around."""
    return "(withheld)" if value not in (None, "emulated") and _PRIVATE.search(key) else value
