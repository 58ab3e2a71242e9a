"""`hil run`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Changes, RigArgument, Seed
from hil.cli.surroundings import print_result, stop_requests


def run(
    rig: RigArgument,
    duration: Annotated[
        str | None, typer.Option(metavar="T", help='Such as "2 s" or 10min, in place of the rig\'s.')
    ] = None,
    virtual: Annotated[
        bool, typer.Option("--virtual", help="Simulate time: as fast as possible, and repeatable.")
    ] = False,
    seed: Seed = None,
    changes: Changes = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; a new one under runs/ by default.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the run's summary.json.")] = False,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve a live view to a browser, with a form to inject faults.")
    ] = False,
    dashboard_port: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=65535, help="Serve it on this port, not on any free one.")
    ] = None,
) -> None:
    """Run a rig, and give a verdict and a run folder."""
    from hil.api import load, run_blocking
    from hil.cli.live import LiveView
    from hil.cli.verdict import print_summary
    from hil.rig.overrides import parse_override

    loaded = load(rig, duration, seed, dict(map(parse_override, changes or ())))
    with stop_requests() as stop:
        if dashboard or dashboard_port:
            from hil.cli.dashboard import run_with_dashboard

            result = run_with_dashboard(loaded, virtual, out, stop, dashboard_port)
        else:
            with LiveView(loaded.name) as view:
                result = run_blocking(loaded, virtual, out, stop, view.show)
    if as_json:
        print_result(json.dumps(result.summary, indent=2))
    else:
        print_summary(result.summary)
    raise typer.Exit(0 if result.passed else 1)
