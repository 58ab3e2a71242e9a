"""`hil sweep`."""

import json
import shlex
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Changes, RigArgument
from hil.cli.text import printable
from hil.errors import HilError, InputError

_MOST_SEEDS = 1_000_000
_MOST_WORKERS = 1024


def sweep(
    rig: RigArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="Such as fault.1.offset=1us:100us:8:log, or a list: rate=25,50."),
    ] = None,
    smallest: Annotated[
        str | None, typer.Option(metavar="KEY", help="Search for the smallest value caught 95 % of the time.")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=_MOST_SEEDS, help="Trials a point: 20, or 100 in a search.")
    ] = None,
    duration: Annotated[str | None, typer.Option(metavar="T", help="Of each trial, in place of the rig's.")] = None,
    changes: Changes = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The sweep folder: a new one, or one to resume.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=_MOST_WORKERS, help="Local processes; one a core by default.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the sweep's results.json.")] = False,
) -> None:
    """Run a rig in virtual time over ranges and seeds, and say how often each fault is caught."""
    from hil.cli.sweep_view import print_results, showing_progress
    from hil.report.sweep_report import report_sweep
    from hil.rig.overrides import parse_override
    from hil.sweep.axes import parse_axis
    from hil.sweep.cluster import cluster_workers
    from hil.sweep.folder import SweepFolder
    from hil.sweep.plan import Plan
    from hil.sweep.run import Sweep
    from hil.sweep.workers import local_workers

    if scheduler is not None and workers is not None:
        raise InputError("--workers counts local processes, and a cluster has its own; leave it or --scheduler out")
    axes = [parse_axis(text) for text in vary or ()]
    plan = Plan(rig, dict(map(parse_override, changes or ())), duration, axes, seeds, smallest)
    hire = local_workers(workers) if scheduler is None else cluster_workers(scheduler)
    with closing(SweepFolder(out, plan.name, plan.definition)) as folder:
        resume = f"the same command with --out {shlex.quote(str(folder.path))} resumes it"
        print(printable(f"sweeping {plan.name}; if it stops, {resume}"), file=sys.stderr)
        try:
            with showing_progress() as watch:
                results = Sweep(plan, folder, hire, watch).run()
        except KeyboardInterrupt:
            print(printable(f"stopped; {resume}"), file=sys.stderr)
            raise
        try:
            report_sweep(folder.path, None)
        except HilError as error:  # the results stand without it
            print(printable(f"there is no report: {error}"), file=sys.stderr)
    if as_json:
        print(json.dumps(results, indent=2, default=str))
    else:
        print_results(results)
    raise typer.Exit(1 if any(found["size"] is None for found in results["smallest"] or ()) else 0)
