"""`hil estimate`."""

from __future__ import annotations

import csv
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.options import AsJson
from hil.cli.text import printable
from hil.errors import BenchError, InputError, NoSolutionError

if TYPE_CHECKING:
    from hil.cli.estimate_file import MeasurementFile, Snapshot
    from hil.estimation import Estimate, Estimator
    from hil.grid.model import Grid


def estimate(
    source: Annotated[
        str, typer.Argument(metavar="GRID", help="A grid file, a bundled grid, or a case such as case118.")
    ],
    path: Annotated[
        Path, typer.Argument(metavar="FILE.csv", help="Columns: quantity,value,angle,sigma; optionally time, device.")
    ],
    method: Annotated[
        str | None, typer.Option(metavar="M", help="constrained, unified, linear, polar or iterative.")
    ] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="OPTION=VALUE", help="An option of the method.")
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(metavar="X", help="A fixed limit on normalised residuals, such as 3.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the states and flows there too.")] = None,
    as_json: AsJson = False,
    time_format: Annotated[
        str | None, typer.Option(metavar="PATTERN", help='For dates such as 03/04/2026: "%d/%m/%Y %H:%M:%S.%f".')
    ] = None,
) -> None:
    """Estimate a grid's state from a file of measurements: one snapshot, or a time series."""
    from hil.cli.estimate_file import MeasurementFile
    from hil.cli.estimate_record import Recorder
    from hil.cli.estimate_view import print_line, print_snapshot
    from hil.cli.powerflow import print_warnings
    from hil.grid.file import load_grid

    grid = load_grid(source)
    file = MeasurementFile(grid, path, time_format)
    if out and out.exists() and any(Path(each).exists() and out.samefile(each) for each in (path, source)):
        raise InputError(f"--out {out} would overwrite the input; name another file")
    estimator = _estimator(grid, file, method, changes or [], threshold)
    recorder = Recorder(grid, list(file.channels))
    if not as_json:
        picked = "" if method else ", the first that can use them all"
        print(printable(f"{grid.name}: {len(file.channels)} measurements; method {estimator.method}{picked}."))
    times, failures, first_error = 0, 0, ""
    with _table(out, file.has_times) if out else nullcontext() as write:
        for snapshot, result in _estimates(estimator, file):
            record = recorder.verdict(snapshot, result)
            if as_json or write or not file.has_times:
                record |= recorder.details(snapshot, result)
            if write:
                write([(snapshot.time,) * file.has_times + row for row in recorder.rows(record)])
            if as_json:
                print(json.dumps(record))
            elif file.has_times:
                print_line(record)
            else:
                print_snapshot(grid, record)
            times, failures = times + 1, failures + (not result.converged)
            if failures and not first_error:
                first_error = f"at time {snapshot.time}, " * file.has_times + record["error"]
    if not as_json:
        print_warnings(grid.warnings)
    if failures:
        raise NoSolutionError(f"{failures} of {times} times have no full estimate; " * file.has_times + first_error)


def _estimator(
    grid: Grid, file: MeasurementFile, method: str | None, changes: list[str], threshold: float | None
) -> Estimator:
    """One for the union of all times' measurements."""
    from hil.estimation import make_estimator
    from hil.estimation.catalogue import METHODS, choose_method
    from hil.inputs.tables import validate
    from hil.rig.overrides import override, parse_override

    quantities, options = (
        [channel.quantity for channel in file.channels],
        override({}, dict(map(parse_override, changes))),
    )
    method = choose_method(method, grid, quantities)
    own = {key: value for key, value in options.items() if key not in ("huber", "false_alarm_rate")}
    for key in own.keys() - METHODS[method].options.model_fields.keys():
        for other in (name for name, entry in METHODS.items() if key in entry.options.model_fields):
            raise InputError(f'--set: "{key}" is an option of another method; add --method {other}')
    validate(METHODS[method].options, own, f"--set, for the {method} method")
    sigmas = [first.sigma for first in file.channels.values()]
    return make_estimator(method, grid, list(map(str, quantities)), sigmas, threshold=threshold, **options)


def _estimates(estimator: Estimator, file: MeasurementFile) -> Iterator[tuple[Snapshot, Estimate]]:
    for snapshot in file:
        found = [snapshot.measurements.get(channel) for channel in file.channels]
        values = [each.value if each else float("nan") for each in found]
        yield snapshot, estimator.estimate(values, sigma=[each.sigma if each else 1.0 for each in found])


@contextmanager
def _table(path: Path, has_times: bool) -> Iterator[Callable[[list[tuple[Any, ...]]], None]]:
    try:
        file = path.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    try:
        with file:
            writer = csv.writer(file)
            writer.writerow(["time"] * has_times + ["quantity", "value", "angle", "sigma"])
            yield writer.writerows
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BenchError(f"{path}: cannot write it: {error.strerror}") from None
