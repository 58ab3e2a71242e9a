"""`hil decode`: show what a recording of C37.118 traffic holds."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.text import printable
from hil.errors import InputError

if TYPE_CHECKING:
    from drivers.c37118 import PmuConfiguration
    from drivers.capture import Capture, Stream
    from drivers.capture.transcript import Tally
    from drivers.interface import FrameCounts

_MOST_SHOWN = 8
_PARTICULARS = ("version", "clock", "header", "class", "window", "group delay", "place")


def decode(
    file: Annotated[Path, typer.Argument(help="A pcap, a pcapng, a raw stream or hex text.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON a data frame.")] = False,
    idcode: Annotated[int | None, typer.Option(help="Read only the stream with this IDCODE.")] = None,
    config: Annotated[
        Path | None, typer.Option(help="A recording with the CFG-2 or CFG-3 of streams that have none of their own.")
    ] = None,
) -> None:
    """Read a pcap, pcapng or raw C37.118 stream."""
    from drivers.capture import open_capture
    from drivers.errors import FormatError

    try:
        capture = open_capture(file)
        for warning in capture.warnings:
            _warn(warning)
        streams = _chosen(capture, idcode)
        if config is not None:
            streams = _described(streams, open_capture(config))
        _print_streams(capture, streams, as_json)
    except FormatError as error:
        raise InputError(str(error)) from None


def _chosen(capture: "Capture", idcode: int | None) -> list["Stream"]:
    if not capture.streams:
        raise InputError(f"{capture.path}: it holds C37.118 but no data frame; record while the PMU is sending")
    streams = [stream for stream in capture.streams if idcode in (None, stream.idcode)]
    if not streams:
        held = ", ".join(map(str, sorted({stream.idcode for stream in capture.streams})))
        raise InputError(f"{capture.path}: no stream has IDCODE {idcode}; choose from {held}")
    return streams


def _described(streams: list["Stream"], donor: "Capture") -> list["Stream"]:
    return [stream if stream.has_configuration else donor.describe(stream) for stream in streams]


def _print_streams(capture: "Capture", streams: list["Stream"], as_json: bool) -> None:
    from drivers.capture.transcript import Tally, Transcript

    transcript = Transcript(capture, streams)
    tallies = [Tally() for _ in streams]
    for index, entry in transcript:
        if as_json:
            print(json.dumps(entry.as_dict()))
        else:
            tallies[index].add(entry)
    unread = []
    for stream, tally, decoder, diagnosis in zip(
        streams, tallies, transcript.decoders, transcript.diagnoses, strict=True
    ):
        counts = decoder.counts
        if not stream.has_configuration:
            unread.append(
                f"{_title(stream)} has {stream.frames} data frames but no configuration (CFG-2); "
                "give a recording that has one with --config FILE"
            )
        elif not counts.frames:
            unread.append(f"{_title(stream)}: {diagnosis}")
        elif not as_json:
            print("\n".join(map(printable, _summary(stream, tally, counts, decoder.particulars()))), end="\n\n")
        elif counts.bad_frames:
            _warn(f"{capture.path}: {_title(stream)}: bad frames left out: {counts.bad_frames}")
    if unread:
        raise InputError(f"{capture.path}: " + "; ".join(unread))


def _summary(stream: "Stream", tally: "Tally", counts: "FrameCounts", particulars: dict[str, str]) -> Iterator[str]:
    assert tally.first is not None
    assert tally.last is not None
    configuration, first = tally.first.configuration, tally.first.as_dict()
    rate = f"{float(configuration.rate_hz):g} frames/s" if configuration.rate_hz else "not stated"
    stats = ", ".join(f"0x{stat:04X} in {count}" for stat, count in tally.stats.most_common(_MOST_SHOWN))
    yield _title(stream)
    yield f"  rate      {rate}, TIME_BASE {configuration.time_base}"
    yield f"  time      {first['time']} to {tally.last.time}"
    yield f"  frames    {counts.frames} read, {counts.bad_frames} bad, {counts.skipped_bytes} bytes skipped"
    if configuration.rate_hz:
        yield (
            f"  sequence  gaps {tally.gaps}, missing {tally.missing}, duplicates {tally.duplicates}, "
            f"out of order {tally.out_of_order}"
        )
    yield f"  STAT      {stats}; {tally.unusable} frames flagged unusable"
    yield from (f"  {name:<9} {particulars[name]}" for name in _PARTICULARS if name in particulars)
    if tally.configuration_changes:
        yield f"  changes   of configuration: {tally.configuration_changes}; the first configuration is shown"
    for pmu, values in zip(configuration.pmus, first["pmus"], strict=True):
        yield from _pmu_summary(pmu, values)


def _pmu_summary(pmu: "PmuConfiguration", values: dict[str, Any]) -> Iterator[str]:
    from drivers.c37118 import Format

    numbers = "float" if Format.FLOAT_PHASORS in pmu.format else "integer"
    notation = "polar" if Format.POLAR in pmu.format else "rectangular"
    yield f'  PMU {pmu.idcode} "{pmu.station}", {pmu.nominal_hz} Hz, {numbers} {notation}; first values:'
    for channel, phasor in zip(pmu.phasors, values["phasors"], strict=True):
        angle = "" if phasor["angle_deg"] is None else f" at {phasor['angle_deg']:8.3f} deg"
        yield _row(channel.name, phasor["magnitude"], channel.unit + angle)
    yield _row("FREQ", values["frequency_hz"], "Hz")
    yield _row("DFREQ", values["rocof_hz_s"], "Hz/s")
    for analog, value in zip(pmu.analogs, values["analogs"], strict=True):
        yield _row(analog.name, value, "")
    for number, word in enumerate(values["digitals"], 1):
        yield f"    {f'digital word {number}':<16} {f'0x{word:04X}':>12}"


def _row(name: str, value: float | None, unit: str) -> str:
    shown = f"{'missing':>12}" if value is None else f"{value:12.3f} {unit}"
    return f"    {name:<16} {shown}".rstrip()


def _title(stream: "Stream") -> str:
    return f"IDCODE {stream.idcode}" + (f" from {stream.source}" if stream.source else "")


def _warn(warning: str) -> None:
    print(f"warning: {printable(warning)}", file=sys.stderr)
