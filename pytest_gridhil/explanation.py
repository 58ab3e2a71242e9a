"""What a failed test shows of a run: the failed checks with their worst instants, faults, alarms and the folder."""

from collections.abc import Callable, Iterator
from typing import Any

from hil.bench.bookkeeping import RunResult
from hil.cli.text import printable
from hil.errors import InputError
from hil.results.checks import percent
from hil.results.record import SERVED, Record
from hil.results.stored import open_run
from hil.results.summary import LATENCY_FROM

_MOST_INSTANTS = 3
_MOST_LISTED = 5
# a device's check -> the column of its error, that of its channel, and how to show it
_DEVICE_ERRORS: dict[str, tuple[str, str, Callable[[float], str]]] = {
    "tve": ("tve", "tve_channel", percent),
    "dc_error": ("dc_error", "dc_error_channel", percent),
    "frequency_error": ("frequency_error_hz", "NULL", "{:.3g} Hz".format),
    "rocof_error": ("rocof_error_hz_s", "NULL", "{:.3g} Hz/s".format),
}


def explain(result: RunResult) -> str:
    summary, instants = result.summary, result.summary["instants"]
    lines = [
        f"{summary['rig']}: {summary['verdict']}, in {summary['clock']} time; "
        f"{instants['on_time']} of {instants['total']} instants on time"
        + ("; stopped before its end" if summary["interrupted"] else "")
    ]
    for check in (each for each in summary["checks"] if not each["passed"]):
        word = "INCONCLUSIVE" if check["passed"] is None else "FAILED"
        note = f" ({check['note']})" if check["note"] else ""
        lines.append(f"{word} {check['name']}: {check['value'] or 'no value'}, limit {check['limit']}{note}")
        lines += _worst_instants(result, check["name"]) if check["value"] else ()
    lines += _some("faults", [_fault(fault) for fault in summary["faults"] if fault["reached"]])
    lines += _some("alarms", [_alarm(alarm) for alarm in summary["alarms"]])
    lines.append(f"run folder: {result.folder}")
    return "\n".join(map(printable, lines))


def _worst_instants(result: RunResult, check: str) -> list[str]:
    try:
        with open_run(result.folder) as run:
            start_ns = run.record.facts["timing"]["start_ns"]
            worst = _worst(run.record, check, list(result.summary["devices"]))
            return [f"  at {(time_ns - start_ns) / 1e9:.3f} s: {what}" for time_ns, what in worst]
    except InputError:  # the test has moved or spoilt the folder
        return []


def _worst(record: Record, check: str, devices: list[str]) -> Iterator[tuple[int, str]]:
    most = f"ORDER BY 2 DESC, 1 LIMIT {_MOST_INSTANTS}"
    owner, _, figure = check.rpartition(".")
    if check in ("voltage_error", "fault_error"):
        for time_ns, error in record.rows(f"SELECT instant_ns, worst_error_pu FROM instants WHERE scored_buses {most}"):
            yield time_ns, f"{percent(error)} at the worst bus"
    elif check == "missed":
        query = "SELECT instant_ns, max(0, finished_ns - due_ns), outcome, cause FROM instants WHERE cause NOT NULL"
        for time_ns, late_ns, outcome, cause in record.rows(f"{query} {most}"):
            yield time_ns, f"{outcome}, {cause}" + (f", {late_ns / 1e6:.3f} ms past the deadline" if late_ns else "")
    elif figure in _DEVICE_ERRORS and owner in devices:
        error, channel, show = _DEVICE_ERRORS[figure]
        query = f"SELECT timestamp_ns, {error}, {channel} FROM comparisons WHERE device = {devices.index(owner)}"
        first_ns = record.facts["timing"]["start_ns"]
        for time_ns, size, label in record.rows(f"{query} AND {error} NOT NULL AND timestamp_ns >= {first_ns} {most}"):
            yield time_ns, show(size) + (f" on {label}" if label else "")
    elif check.startswith("latency.") and (since := LATENCY_FROM.get(owner.removeprefix("latency."))):
        query = f"SELECT instant_ns, finished_ns - {since} FROM instants WHERE {SERVED}"
        for time_ns, latency_ns in record.rows(f"{query} {most}"):
            yield time_ns, f"{latency_ns / 1e6:.3f} ms"


def _fault(fault: dict[str, Any]) -> str:
    found = f"found after {fault['after_ms']:g} ms" if fault["detected"] else "not found"
    return f"fault at {fault['start_s']:.3f} s: {_named(fault)}, {found}"


def _alarm(alarm: dict[str, Any]) -> str:
    return f"alarm at {alarm['start_s']:.3f} s: {_named(alarm)}: {alarm['detail']}"


def _named(trouble: dict[str, Any]) -> str:
    place = "/".join(filter(None, (trouble["device"], trouble["channel"])))
    return f"{trouble['kind']} on {place}" if place else str(trouble["kind"])


def _some(what: str, lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LISTED
    return [*lines[:_MOST_LISTED], f"and {more} more {what}"] if more > 0 else lines
