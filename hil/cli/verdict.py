"""A run's summary, for a person at a terminal."""

import io
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text

from hil.cli.surroundings import print_result
from hil.cli.text import printable
from hil.errors import quoted
from hil.inputs.units import format_duration
from hil.report.page import REPORT
from hil.results.checks import percent

_MOST_ROWS = 12
_MOST_CLOCKS = 3
_NOTABLE_TIME_ERROR_US = 10
_INDENT = " " * 12
_RESULTS = {True: ("pass", "green"), False: ("FAIL", "red"), None: ("no verdict", "yellow")}
_VERDICT_STYLES = {"pass": "bold green", "inconclusive": "bold yellow"}
_TROUBLES = (
    "absent", "late_frames", "bad_frames", "flagged_frames", "duplicate_frames", "future_frames", "uneven_stamps",
    "reordered_frames", "reconnects",
)  # fmt: skip
_STREAM = (("completeness", "{:.1%} complete"), ("rate_hz", "{:g} a second"))
_ERRORS = (
    ("tve", "TVE up to {:.3%}"), ("frequency_error_hz", "FE {:.2g} Hz"), ("rocof_error_hz_s", "RFE {:.2g} Hz/s"),
    ("dc_error", "error up to {:.3%}"),
)  # fmt: skip
_FORECASTS = {
    "detected": "it could have been",
    "not-located": "this rig cannot tell where it is",
    "undetected": "this rig cannot see it",
}

Row = tuple[str, str]
"""Text, and its style."""


def print_summary(summary: dict[str, Any]) -> None:
    screen, drawn = Console(), io.StringIO()  # rich would answer a closed pipe by exiting with status 1
    _draw(summary, Console(file=drawn, force_terminal=screen.is_terminal, width=screen.width, soft_wrap=True))
    print_result(drawn.getvalue().removesuffix("\n"))


def _draw(summary: dict[str, Any], console: Console) -> None:
    sections = {
        "instants": _instants(summary),
        "latency": _latencies(summary),
        "voltages": _voltages(summary),
        "devices": _devices(summary),
        "clocks": _clocks(summary),
        "findings": _findings(summary),
        "alarms": _alarms(summary),
        "faults": _faults(summary),
        "checks": _checks(summary),
        "notes": ((note, "") for note in summary["notes"]),
    }
    title = f"{summary['rig']}: {summary['method'] or 'no'} estimator, {summary['clock']} clock"
    console.print(Text(printable(title), "bold"))
    for title, section in sections.items():
        rows = list(section)
        if len(rows) > _MOST_ROWS and title != "checks":
            rows[_MOST_ROWS - 1 :] = [(f"and {len(rows) - _MOST_ROWS + 1} more, in summary.json", "dim")]
        for number, (text, style) in enumerate(rows):
            width = console.width - len(_INDENT) - 2 if console.is_terminal else sys.maxsize
            wrapped = f"\n{_INDENT}  ".join(textwrap.wrap(printable(text), max(width, 20), break_on_hyphens=False))
            console.print(Text.assemble((f"  {'' if number else title}".ljust(len(_INDENT)), "dim"), (wrapped, style)))
    verdict, page = summary["verdict"], Path(summary["folder"], REPORT)
    word = Text(verdict.upper(), _VERDICT_STYLES.get(verdict, "bold red"))
    extent = " (stopped early)" if summary["interrupted"] else ""
    console.print(Text.assemble(word, extent, "  ", printable(str(page if page.exists() else page.parent))))


def _instants(summary: dict[str, Any]) -> Iterator[Row]:
    counts, timing = summary["instants"], summary["timing_ms"]
    outcomes = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.items() if name != "total")
    yield f"{counts['total']} at {summary['rate_hz']:g} a second: {outcomes}", ""
    delay, deadline = (format_duration(timing[key] * 1e6) for key in ("delay", "deadline"))
    yield f"each due {deadline} after the devices' delay of {delay}", ""
    if summary["miss_causes"]:
        causes = ", ".join(f"{count} {cause}" for cause, count in summary["miss_causes"].items())
        yield f"misses: {causes} (see deadline-misses.csv)", "yellow"
    if (load := summary["load"]) and (worst := load["bottleneck"]):
        how = f"for {worst['duration_s']:.1f} s, with its loop at a load of {100 * worst['loop']:.0f} %"
        yield f"the bench itself was the bottleneck {how} (see the notes)", "yellow"
    elif load:
        yield f"the bench's loop had a load of {100 * load['loop']:.0f} %", "dim"


def _latencies(summary: dict[str, Any]) -> Iterator[Row]:
    for stage, spread in summary["latency_ms"].items():
        if spread is not None:
            figures = "  ".join(f"{name} {value:7.3f} ms" for name, value in spread.items())
            yield f"{stage.replace('_', ' '):12}{figures}", ""
    if summary["host_clock"]["synchronised"]:
        yield f"the host's clock is within {format_duration(summary['host_clock']['error_ms'] * 1e6)} of UTC", "dim"


def _voltages(summary: dict[str, Any]) -> Iterator[Row]:
    estimate = summary["last_estimate"] or {}
    if magnitudes := [value[0] for name, value in estimate.items() if name.startswith("V:") and value]:
        span = " to ".join(dict.fromkeys(f"{each:.4f}" for each in (min(magnitudes), max(magnitudes))))
        yield f"last estimate {span} pu on the AC side", ""
    if error := summary["voltage_error_pu"]:
        yield f"error against the plant: rms {error['rms']:.2g} pu, max {error['max']:.2g} pu", ""


def _devices(summary: dict[str, Any]) -> Iterator[Row]:
    width = max(map(len, summary["devices"]), default=0)
    rows = []
    for name, health in summary["devices"].items():
        facts = [f"{health['frames']} frames"]
        if health["delay_ms"]:
            median, p99 = (format_duration(health["delay_ms"][key] * 1e6) for key in ("p50", "p99"))
            facts.append(f"delay {median} (p99 {p99})")
        if round_trip_ms := health.get("round_trip_ms"):
            median, p99 = (format_duration(round_trip_ms[key] * 1e6) for key in ("p50", "p99"))
            facts.append(f"round trip {median} (p99 {p99})")
        if health["time_source"] != "device" or (health["time_error_us"] or 0) > _NOTABLE_TIME_ERROR_US:
            error = health["time_error_us"] and f" within {format_duration(health['time_error_us'] * 1e3)}"
            facts.append(f"{health['time_source']} time{error or ''}")
        troubles = [f"{health[key]} {key.replace('_', ' ')}" for key in _TROUBLES if health[key]]
        rows.append((f"{name:{width}}  {', '.join(facts + troubles)}", "yellow" if troubles else ""))
    yield from rows if len(rows) <= _MOST_ROWS else sorted(rows, key=lambda row: not row[1])


def _clocks(summary: dict[str, Any]) -> Iterator[Row]:
    spreads: dict[str, Any] = {}
    for device, health in summary["devices"].items():
        own = health["clock_offset_us"]
        by_station = own and not isinstance(own.get("mean"), float)
        spreads |= {f"{device}/{station}": each for station, each in own.items()} if by_station else {device: own}
    known = [(name, each) for name, each in spreads.items() if each and (each["min"] or each["max"])]
    known.sort(key=lambda pair: -max(pair[1]["max"], -pair[1]["min"]))
    for name, each in known[:_MOST_CLOCKS]:
        figures = f"offset {each['min']:+.1f} to {each['max']:+.1f} µs, mean {each['mean']:+.1f} µs"
        yield f"{name:{max(len(name) for name, _ in known[:_MOST_CLOCKS])}}  {figures}", ""
    if rest := [each for _, each in known[_MOST_CLOCKS:]]:
        yield f"{len(rest)} more within {max(rest[0]['max'], -rest[0]['min']):.1f} µs", "dim"


def _findings(summary: dict[str, Any]) -> Iterator[Row]:
    examined = {name: health["findings"] for name, health in summary["devices"].items() if health["findings"]}
    for name, found in examined.items():
        facts = [form.format(found[key]) for key, form in _STREAM if found[key] is not None]
        facts += [form.format(found[key]["max"]) for key, form in _ERRORS if found[key]]
        yield f"{name:{max(map(len, examined))}}  {', '.join(facts).replace('%', ' %')}", ""


def _alarms(summary: dict[str, Any]) -> Iterator[Row]:
    for alarm in summary["alarms"]:
        what = " ".join(filter(None, (alarm["kind"], _target(alarm))))
        yield f"{alarm['start_s']:.2f} to {alarm['end_s']:.2f} s  {what}: {alarm['detail']}", ""


def _faults(summary: dict[str, Any]) -> Iterator[Row]:
    rows = [_fault(fault) for fault in summary["faults"]]
    false = summary["false_alarms"]
    if false["clean_instants"] and (rows or false["count"]):
        count = f"{false['count'] or 'no'} false alarm{'s' * (false['count'] > 1)}"
        share = f", at {percent(false['share'])} of them" if false["count"] else ""
        rows.append((f"{count} in {false['clean_instants']} clean instants{share}", "yellow" if share else ""))
    yield from rows if len(rows) <= _MOST_ROWS else sorted(rows, key=lambda row: row[1] == "green")


def _fault(fault: dict[str, Any]) -> Row:
    what = f"{' on '.join(filter(None, (fault['kind'], _target(fault))))} at {fault['start_s']:g} s"
    if not fault["reached"]:
        return f"{what}: not reached", "dim"
    windows = fault["windows"]
    if fault["detected"]:
        facts = [f"detected after {fault['after_ms']:g} ms by {' and '.join(fault['found_by'])}"]
    else:
        outcome = "noticed, but not detected" if fault["noticed"] else "not detected"
        facts = [outcome, _FORECASTS.get(fault["forecast"], "")]
    if windows["total"] > 1:
        facts.append(f"{windows['caught']} of {windows['total']} windows caught")
    if others := [_target(each) for each in fault["blamed_instead"]]:
        facts.append(f"{quoted(others, 3)} blamed {'too' if fault['detected'] else 'instead'}")
    elif fault["detected"] and not fault["blamed_right"]:
        facts.append(f"its {'channel' if fault['channel'] else 'station'} not named")
    if fault["worst_error_pu"] is not None:
        facts.append(f"worst error {fault['worst_error_pu']:.2g} pu")
    is_good = fault["blamed_right"] and windows["caught"] == windows["total"]
    return f"{what}: {'; '.join(filter(None, facts))}", "green" if is_good else "yellow"


def _target(named: dict[str, Any]) -> str:
    return " ".join(filter(None, (named["device"], named["station"], named["channel"])))


def _checks(summary: dict[str, Any]) -> Iterator[Row]:
    for check in summary["checks"]:
        word, style = _RESULTS[check["passed"]]
        note = f": {check['note']}" if check["note"] else ""
        yield f"{word}  {check['name']} {check['value'] or 'unknown'} (limit {check['limit']}){note}", style
