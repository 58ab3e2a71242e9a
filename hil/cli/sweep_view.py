"""A sweep's progress and results, for a person at a terminal."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from hil.cli.text import printable
from hil.sweep.axes import describe
from hil.sweep.plan import fault_of
from hil.sweep.run import Watch
from hil.sweep.search import SEEDS_TO_BE_SURE

_CURVE_WIDTH = 11
_LOG_EVERY_S = 10
_DETECTION = ("caught", "95 % interval", "0   ..    1", "noticed", "right", "after", "worst pu")
_RUNS = ("rms pu", "false", "passed")


@contextmanager
def showing_progress() -> Iterator[Watch]:
    """A bar on a terminal, and else a line now and then."""
    console, logged_s = Console(stderr=True, markup=False, highlight=False), time.monotonic()
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("", total=None)

        def watch(title: str, done: int, total: int) -> None:
            nonlocal logged_s
            progress.update(task, description=printable(title), completed=done, total=total)
            if not console.is_terminal and time.monotonic() > logged_s + _LOG_EVERY_S:
                logged_s = time.monotonic()
                console.print(f"{printable(title)}: {done} of {total} trials", soft_wrap=True)

        yield watch


def print_results(results: dict[str, Any]) -> None:
    """Where the keys that vary are those of faults, the other faults are left to the files."""
    rows = results["rows"]
    keys = list(rows[0]["point"])
    varied = {fault_of(key) for key in keys} - {None}
    tables: dict[str, list[list[str]]] = {}
    for row in rows:
        if not varied or row["fault"] in varied:
            what = " on ".join(filter(None, (row["kind"], row["device"])))
            title = f"fault {row['fault']}, {what}" if row["fault"] else "no fault"
            heading = [*keys, *(_DETECTION if row["fault"] else ()), *_RUNS]
            cells = [*map(str, row["point"].values()), *(_detection(row) if row["fault"] else ()), *_runs(row)]
            tables.setdefault(title, [heading]).append(cells)
    for title, table in tables.items():
        print(printable(f"{results['rig']}: {title}"))
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for cells in table:
            print(printable("  ".join(["", *map(str.rjust, cells, widths)])))
    for found in results["smallest"] or ():
        print(*map(printable, _smallest(found, results["seeds"])), sep="\n  ")
    print(printable(f"results.csv and results.json are in {results['folder']}"))


def _detection(row: dict[str, Any]) -> list[str]:
    if not row["scored"]:
        return ["not reached", *["-"] * (len(_DETECTION) - 1)]
    low, share, high = (row[key] for key in ("probability_low", "probability", "probability_high"))
    first, at, last = (round(each * (_CURVE_WIDTH - 1)) for each in (low, share, high))
    return [
        f"{row['detected']}/{row['scored']}",
        f"{math.floor(low * 100)} to {math.ceil(high * 100):3} %",
        "".join("o" if n == at else "-" if first <= n <= last else " " for n in range(_CURVE_WIDTH)),
        str(row["noticed"]),
        str(row["blamed_right"]),
        _shown(row["after_ms_median"], "{:g} ms"),
        _shown(row["worst_error_pu"], "{:.1e}"),
    ]


def _runs(row: dict[str, Any]) -> list[str]:
    return [_shown(row["voltage_error_pu"], "{:.1e}"), str(row["false_alarms"]), f"{row['passed']}/{row['trials']}"]


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)


def _smallest(found: dict[str, Any], seeds: int) -> Iterator[str]:
    least, most = found["range"]
    where = f"with {describe(found['point'])}, " if found["point"] else ""
    what = f"{where}the smallest {found['key']} caught 95 % of the time"
    wider = f"search further with --vary {found['key']}=LEAST,MOST"
    if found["size"] is None:
        yield f"{what} was not found: even {most} is caught less often"
        yield wider
        return
    if found["size"] == least:
        yield f"{what} is {least} or less; {wider}"
    else:
        yield f"{what} is about {found['size']}"
    bounds = [f"{word} {found[key]}" for word, key in (("above", "above"), ("at most", "at_most")) if found[key]]
    if bounds:
        yield f"with 95 % confidence it is {' and '.join(bounds)}"
    if found["at_most"] is None:
        why = f"that takes --seeds {SEEDS_TO_BE_SURE} or more"
        why = why if seeds < SEEDS_TO_BE_SURE else f"even {most} was missed too often"
        yield f"{seeds} seeds give it no upper bound: {why}"
