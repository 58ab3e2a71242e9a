"""Prints the records of `hil estimate` for people: tables for a snapshot, and a line for each time of a series."""

from collections.abc import Sequence
from typing import Any

from hil.cli.estimate_record import Record
from hil.cli.powerflow import lowest_and_highest, print_table, print_warnings
from hil.cli.text import printable
from hil.errors import quoted
from hil.grid.model import Grid

_MOST_ROWS = 40
_LARGEST_ROWS = 10


def print_snapshot(grid: Grid, record: Record) -> None:
    if record["objective"] is None:
        return
    print(_fit(record))
    values, sigmas = record["values"], record["sigmas"]
    seen = {name: value for name, value in values.items() if value is not None}
    live = (f"V:{bus.name}" for bus in grid.buses if bus.in_service)
    rows: list[Sequence[Any]] = [(name[2:], *seen[name], sigmas[name]) for name in live if name in seen]
    print_table({"bus": "", "V pu": ".5f", "angle °": ".3f", "σ pu": ".1e"}, *lowest_and_highest(rows))
    rows = [(name[4:], value, sigmas[name]) for name, value in seen.items() if name.startswith("Vdc:")]
    print_table({"DC bus": "", "V pu": ".5f", "σ pu": ".1e"}, *lowest_and_highest(rows))
    _print_converters(record, grid.base_mva)
    _print_flows(record["flows"], grid.base_mva)
    print_table({"phasor": "", "bias °": ".3f"}, *_largest(list(record["biases"].items()), 1))
    rows = [(each["quantity"], each["device"], each["line"], each["error_sigmas"]) for each in record["bad_data"]]
    print_table({"rejected": "", "device": "", "line": ".0f", "off by σ": ".1f"}, *_largest(rows, 3))
    print()
    if not rows:
        print("rejected: none")
    if record["ambiguous"]:
        print(printable(f"kept, but could as well be wrong: {quoted(record['ambiguous'])}"))
    for key, note in (("unprotected", "an error in one would not show"), ("unobservable", "measure at or beside them")):
        print(printable(f"{key}: {quoted(record[key])} ({note})" if record[key] else f"{key}: none"))
    print_warnings(_warnings(record))


def print_line(record: Record) -> None:
    parts = [] if record["objective"] is None else [_fit(record)]
    parts += [f"Rejected {quoted(record['rejected'], 6)}."] * bool(record["rejected"])
    parts += [f"Warning: {warning}." for warning in _warnings(record)]
    parts += [f"Failed: {record['error']}."] * bool(record["error"])
    print(printable(f"{record['time']!s:>10}  {' '.join(parts)}"))


def _warnings(record: Record) -> list[str]:
    others = [each for each in record["warnings"] if not any(each in how for how in record["contradicted"].values())]
    return [*(f"{status}: {how}" for status, how in record["contradicted"].items()), *others]


def _fit(record: Record) -> str:
    count, verdict = record["iterations"], "consistent" if record["consistent"] else "NOT consistent with the sigmas"
    if not record["degrees_of_freedom"]:
        verdict = "no measurement checks another"
    return (
        f"J = {record['objective']:.4g} on {record['degrees_of_freedom']} degrees of freedom "
        f"after {count} iteration{'s' * (count != 1)}: {verdict}."
    )


def _print_converters(record: Record, base_mva: float) -> None:
    rows: list[Sequence[Any]] = []
    for name, each in record["converters"].items():
        kind = next(kind for kind in ("alpha", "gamma", "M") if kind in each)
        setting, sigma = each[kind], record["sigmas"].get(f"{kind}:{name}")
        shown = setting if setting is None else f"M {setting:.4f}" if kind == "M" else f"{kind} {setting:.3f}°"
        rows.append((name, *(each[key] and each[key] * base_mva for key in ("p", "q", "p_dc")), shown, sigma))
    powers = dict.fromkeys(("to AC MW", "to AC Mvar", "to DC MW"), ".2f")
    print_table({"converter": "", **powers, "angle or M": "", "σ °": ".3f"}, *_largest(rows, 1))


def _print_flows(flows: Record, base_mva: float) -> None:
    rows: dict[tuple[str, ...], Sequence[Any]] = {}
    for name, p in flows.items():
        kind, near, far, *circuit = name.split(":")
        if kind != "Q" and p is not None and (kind, far, near, *circuit) not in rows:
            q = flows[f"Q{name[1:]}"] if kind == "P" else None
            place = ":".join((near, far, *circuit)) + " (DC)" * (kind == "Pdc")
            rows[kind, near, far, *circuit] = (place, p * base_mva, q and q * base_mva)
    print_table({"flow": "", "P MW": ".2f", "Q Mvar": ".2f"}, *_largest(list(rows.values()), 1))


def _largest(rows: list[Sequence[Any]], column: int) -> tuple[list[Sequence[Any]], str]:
    if len(rows) <= _MOST_ROWS:
        return rows, ""
    ordered = sorted(rows, key=lambda row: -abs(row[column] or 0))
    return ordered[:_LARGEST_ROWS], f"{_LARGEST_ROWS} of {len(rows)}: the largest"
