"""`hil papers`."""

import json
from dataclasses import asdict
from importlib import import_module
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import AsJson
from hil.errors import InputError, suggest
from hil.papers import PAPERS

if TYPE_CHECKING:
    from hil.papers.figure import Figure


def papers(
    names: Annotated[list[str] | None, typer.Argument(help=f"Some of {', '.join(PAPERS)}; all by default.")] = None,
    as_json: AsJson = False,
) -> None:
    """Rerun the papers' studies beside their printed figures."""
    for name in names or ():
        if name not in PAPERS:
            raise InputError(f'there is no paper "{name}"; {suggest(name, PAPERS)}')
    results = {}
    for name in names or PAPERS:
        module = import_module(f"hil.papers.{name.replace('-', '_')}")
        results[name] = list(module.figures())
        if not as_json:
            _print_table(module.CITATION, results[name])
    figures = [figure for each in results.values() for figure in each]
    mismatches = sum(figure.holds is False for figure in figures)
    if as_json:
        print(json.dumps({name: [asdict(figure) for figure in each] for name, each in results.items()}, indent=2))
    else:
        explained = sum(_word(figure) == "differs" for figure in figures)
        print(f"{len(figures)} figures: {mismatches} mismatched, and {explained} differ for a stated reason")
    raise typer.Exit(1 if mismatches else 0)


def _word(figure: "Figure") -> str:
    if figure.holds is None:
        return "shown"
    return "MISMATCH" if not figure.holds else "differs" if figure.reason else "ok"


def _print_table(citation: str, figures: list["Figure"]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    styles = {"ok": "green", "differs": "yellow", "MISMATCH": "bold red", "shown": "dim"}
    reasons = list(dict.fromkeys(figure.reason for figure in figures if figure.reason))
    table = Table("Study", "Paper", "Ours", "", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.columns[-1].no_wrap = True
    for figure in figures:
        word, mark = _word(figure), f" [{reasons.index(figure.reason) + 1}]" if figure.reason else ""
        table.add_row(Text(figure.study), Text(figure.paper), Text(figure.ours), Text(word + mark, styles[word]))
    console = Console(highlight=False)
    console.width = console.width if console.is_terminal else 140
    console.print(Text(citation, "bold"), table)
    for number, reason in enumerate(reasons, 1):
        console.print(Text(f"[{number}] {reason}", "dim"))
    console.print()
