"""`hil report`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.text import printable
from hil.errors import InputError


def report(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run or a sweep.")],
    other: Annotated[Path | None, typer.Argument(metavar="[OTHER]", help="A second run, to compare with.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.html", help="The page; in RUN by default.")] = None,
) -> None:
    """Make the report of a run or a sweep again, or compare two runs."""
    from hil.report.comparison import compare
    from hil.report.run_report import report_again
    from hil.report.sweep_report import is_sweep, report_sweep

    if out is not None and (out.suffix.lower() not in (".html", ".htm") or not out.parent.is_dir() or out.is_dir()):
        raise InputError(f"--out {out}: name a file that ends in .html, in a folder that exists")
    if other is not None:
        for sweep in filter(is_sweep, (run, other)):
            raise InputError(f"{sweep}: this is a sweep, and only runs can be compared")
        page = compare(run, other, out)
    else:
        page = report_sweep(run, out) if is_sweep(run) else report_again(run, out)
    print(printable(str(page)))
