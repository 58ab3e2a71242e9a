"""`hil export`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import Changes
from hil.cli.text import printable
from hil.errors import InputError


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"
    PCAPNG = "pcapng"
    COMTRADE = "comtrade"


def export(
    source: Annotated[str, typer.Argument(metavar="RUN|RIG", help="A run folder; for comtrade, a rig.")],
    formats: Annotated[list[Format] | None, typer.Option("--format", help="csv by default; may be repeated.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="RUN/export by default; for comtrade, the current folder.")
    ] = None,
    device: Annotated[str | None, typer.Option(metavar="NAME", help="For comtrade: whose waveforms.")] = None,
    duration: Annotated[str | None, typer.Option(metavar="T", help="For comtrade: in place of the rig's.")] = None,
    changes: Changes = None,
) -> None:
    """Export a run's measurements, estimates, timings and frames, or the waveforms that a rig's PMU would see."""
    chosen = set(formats or [Format.CSV])
    if chosen == {Format.COMTRADE}:
        if Path(source).is_dir():
            raise InputError(f"{source}: comtrade is made from a rig, not from a run; name the rig")
        paths, note = _waveforms(source, device or "", duration, changes or [], out or Path())
    elif Format.COMTRADE in chosen:
        raise InputError("comtrade is made from a rig, and the other formats from a run; export them one at a time")
    elif device or duration or changes:
        raise InputError("--device, --duration and --set are for a rig's waveforms; add --format comtrade")
    else:
        paths, note = _run(Path(source), chosen, out)
    print("\n".join(printable(str(path)) for path in paths))
    if note:
        print(printable(note), file=sys.stderr)


def _run(folder: Path, formats: set[Format], out: Path | None) -> tuple[list[Path], str]:
    from hil.export.run import export_run
    from hil.results.kept import omissions
    from hil.results.stored import open_run

    with open_run(folder) as stored:
        note = " ".join(omissions(stored.record, stored.rig()))
        return export_run(stored, formats, out), note


def _waveforms(source: str, device: str, duration: str | None, changes: list[str], out: Path) -> tuple[list[Path], str]:
    from hil.bench.stated_start import connect_at_ns, second_text
    from hil.export.comtrade import export_comtrade
    from hil.export.waveforms import Waveforms
    from hil.rig.load import load_rig
    from hil.rig.overrides import parse_override

    rig = load_rig(source, dict(map(parse_override, changes)), duration=duration)
    waveforms, play_ns = Waveforms(rig, device), connect_at_ns(rig)
    when = ", which the rig must state for the run" if play_ns is None else f", at {second_text(play_ns)}"
    note = f"Start playing exactly {waveforms.lead_in_s} s before plant.start{when}. It lasts {waveforms.length_s} s."
    return export_comtrade(waveforms, rig.name, out), note
