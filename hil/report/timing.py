"""A run's stage times, the distribution of its latencies, and its misses."""

import csv
import heapq
from typing import Any

import numpy as np

from hil.report.thinning import Axis, listed, listed_if_known, plain_columns
from hil.results.record import SERVED, Record
from hil.results.stored import StoredRun, has_file

MOST_MISSES = 500

_RANKS = 150
_STAGES_NS = {
    "arrived": "arrived_ns - instant_ns",
    "released": "released_ns - instant_ns",
    "finished": f"iif({SERVED}, finished_ns - instant_ns, NULL)",
    "due": "due_ns - instant_ns",
    "missed": "iif(outcome = 'on_time', NULL, finished_ns - instant_ns)",
    "estimate": f"iif({SERVED}, finished_ns - released_ns, NULL)",
    "bench": f"iif({SERVED}, finished_ns - arrived_ns, NULL)",
}
_LATENCIES_NS = {**_STAGES_NS, "end_to_end": _STAGES_NS["finished"]}


def stages_ms(record: Record, axis: Axis) -> dict[str, Any]:
    columns = ", ".join(f"({column}) / 1e6" for column in _STAGES_NS.values())
    series = axis.read(record, f"SELECT number, {columns} FROM instants", len(_STAGES_NS), plain_columns)
    return {name: listed_if_known(values, 3) for name, values in zip(_STAGES_NS, series, strict=True)}


def distributions(record: Record, axis: Axis, summary: dict[str, Any]) -> dict[str, Any]:
    """For each latency that was measured, rising values and the percentage of instants that took at least as long."""
    curves = {}
    for name, column in _LATENCIES_NS.items():
        if summary["latency_ms"].get(name):
            within = f"number >= {axis.numbers.start} AND {column} NOT NULL"
            latencies_ns = record.column(f"SELECT {column} FROM instants WHERE {within}")
            latencies_ns.sort()
            if count := len(latencies_ns):
                ranks = np.unique(np.r_[np.geomspace(1, count, _RANKS), np.linspace(1, count, 50)].round())[::-1]
                latencies_ms = latencies_ns[-ranks.astype(int)] / 1e6
                curves[name] = {"ms": listed(latencies_ms, 3), "percent": listed(100 * ranks / count, 7)}
    return curves


def misses(run: StoredRun) -> list[dict[str, Any]]:
    """In order of time; of too many, those that were latest."""
    if not has_file(run.folder.misses):
        return []
    with run.folder.misses.open(newline="", encoding="utf-8", errors="replace") as file:
        whole = (row for row in csv.DictReader(file) if row.get("detail") is not None)  # a kill may cut the last row
        kept = heapq.nlargest(MOST_MISSES, whole, key=lambda row: float(row["lateness_ms"]))
    words, figures = ("outcome", "cause", "absent", "detail"), ("instant", "elapsed_s", "lateness_ms")
    rows = [{key: row[key] for key in words} | {key: float(row[key]) for key in figures} for row in kept]
    return sorted(rows, key=lambda row: row["instant"])
