"""`hil replay`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.options import AsJson, Changes
from hil.cli.surroundings import print_result, stop_requests
from hil.cli.text import printable

_HEADING = ["method", "rms pu", "max pu", "missed", "alarms", "false", "faults found", "ms an estimate", "verdict"]


def replay(
    run: Annotated[Path, typer.Argument(help="A run folder.")],
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="M", help="A method, or module:Class. Give several to compare them."),
    ] = None,
    changes: Changes = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="For the injected faults.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The replay's folder; a new one under runs/ by default.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Repeat a run from its folder: as it was, or with another method or other faults."""
    from hil.cli.live import LiveView
    from hil.cli.verdict import print_summary
    from hil.estimation.catalogue import method_name
    from hil.replay.changes import METHOD
    from hil.replay.comparison import compare_methods
    from hil.replay.run import Replay
    from hil.results.stored import open_run
    from hil.rig.overrides import parse_override

    overrides = dict(map(parse_override, changes or ())) | ({} if seed is None else {"seed": seed})
    methods = list(dict.fromkeys(map(method_name, methods or ())))
    with open_run(run) as stored, stop_requests() as stop, LiveView("replay") as view:
        if len(methods) > 1:
            report = compare_methods(stored, methods, overrides, out, stop, view.show)
            passed, show = all(row["verdict"] == "pass" for row in report["methods"]), _print_comparison
        else:
            result = Replay(stored, overrides | dict(zip([METHOD], methods, strict=False))).run(out, stop, view.show)
            report, passed, show = result.summary, result.passed, print_summary
    if as_json:
        print_result(json.dumps(report, indent=2))
    else:
        show(report)
    raise typer.Exit(0 if passed else 1)


def _print_comparison(summary: dict[str, Any]) -> None:
    table = [_HEADING, *map(_cells, summary["methods"])]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    print(printable(f"{summary['of']}, replayed"))
    for method, *cells in table:
        print(printable("  ".join(["", method.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])))
    print("The time is the median on this computer, outside real time. It is no latency.")
    print(printable(f"Each method has a run folder in {summary['folder']}"))


def _cells(row: dict[str, Any]) -> list[str]:
    error = row["voltage_error_pu"]
    part = f" ({error['coverage']:.0%} of buses)" if error and error["coverage"] < 1 else ""
    return [
        row["method"],
        *(f"{error[key]:.2e}{part}" if error else "-" for key in ("rms", "max")),
        *(str(row[key]) for key in ("missed", "alarms", "false_alarms")),
        f"{row['faults_detected']}/{row['faults']}",
        "-" if row["compute_ms"] is None else f"{row['compute_ms']:.3f}",
        row["verdict"] + " (cut short)" * row["interrupted"],
    ]
