"""The `hil` command: registers the others, and turns an error into one message and an exit status."""

import io
import sys
import traceback
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

from hil.cli.check import check
from hil.cli.decode import decode
from hil.cli.emulate import emulate
from hil.cli.estimate import estimate
from hil.cli.export import export
from hil.cli.papers import papers
from hil.cli.powerflow import powerflow
from hil.cli.probe import probe
from hil.cli.replay import replay
from hil.cli.report import report
from hil.cli.rigs import new, rigs, schema
from hil.cli.run import run
from hil.cli.surroundings import drop_unwritable_output
from hil.cli.sweep import sweep
from hil.cli.text import printable
from hil.errors import BenchError, HilError
from hil.shadowing import refuse_shadowed_packages

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    run,
    sweep,
    replay,
    report,
    export,
    rigs,
    new,
    schema,
    check,
    probe,
    decode,
    emulate,
    powerflow,
    estimate,
    papers,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gridhil {version('gridhil')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A hardware-in-the-loop test bench for state estimation of hybrid AC/HVDC grids.

    Exit status: 0 passed, 1 a check failed, 2 bad input, 3 the bench could not run.
    """


def run_command() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console without µ or ° must not lose the verdict
    try:
        refuse_shadowed_packages()
        app(prog_name="hil")
    except HilError as error:
        _fail(f"error: {printable(str(error))}", error.exit_status)
    except OSError as error:
        _fail(f"error: {printable(str(error))}", BenchError.exit_status)
    except Exception:  # a bug of ours must not pass for a failed check, as Python's own status would
        _fail(traceback.format_exc().rstrip(), BenchError.exit_status)
    finally:
        drop_unwritable_output()


def _fail(message: str, status: int) -> NoReturn:
    with suppress(OSError):
        print(message, file=sys.stderr)
    sys.exit(status)
