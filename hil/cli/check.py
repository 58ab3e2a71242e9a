"""`hil check`."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import typer

from hil.cli.options import AsJson, Changes, RigArgument
from hil.cli.text import printable

_MOST_ROWS = 8
_MOST_NAMES = 6
_OUTCOMES = {
    "detected": "would be detected",
    "not-located": "would raise an alarm, but not one that names it",
    "undetected": "would NOT be detected",
    "unknown": "one frame cannot tell whether it would be detected; a run can",
}


def check(rig: RigArgument, changes: Changes = None, as_json: AsJson = False) -> None:
    """Validate a rig, and say what it can and cannot observe or detect."""
    from hil.bench.check import check_rig
    from hil.rig.load import load_rig
    from hil.rig.overrides import parse_override

    report = check_rig(load_rig(rig, dict(map(parse_override, changes or ()))))
    print(json.dumps(report, indent=2) if as_json else "\n".join(map(printable, _lines(report))))
    raise typer.Exit(1 if _unobservable(report) else 0)


def _unobservable(report: dict[str, Any]) -> list[str]:
    return report["observability"]["unobservable"] if report["observability"] else []


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield f"{report['rig']}: {report['method'] or 'no'} estimator"
    sections = {
        "grid": _grid(report["grid"]),
        "devices": _devices(report),
        **(_survey(report["observability"]) if report["observability"] else {}),
        "faults": _faults(report["faults"]),
        "checks": (f"{each['name']}: {each['limit']}" for each in report["checks"]),
        "record": _record(report["record"]),
        "warnings": report["warnings"],
    }
    for title, section in sections.items():
        rows = list(section)
        if len(rows) > _MOST_ROWS and title != "warnings":
            rows[_MOST_ROWS - 1 :] = [f"and {len(rows) - _MOST_ROWS + 1:,} more; --json has all"]
        yield from (f"  {'' if number else title:10}{row}" for number, row in enumerate(rows))
    hidden = _unobservable(report)
    yield f"UNOBSERVABLE  {_some(hidden)}" if hidden else "VALID"


def _grid(grid: dict[str, Any] | None) -> Iterator[str]:
    if grid is not None:
        nouns = {"buses": "bus", "branches": "branch", "dc_buses": "DC bus", "dc_lines": "DC line"}
        sizes = (_count(grid[key], noun) for key, noun in (*nouns.items(), ("converters", "converter")) if grid[key])
        yield f"{grid['name']}: {', '.join(sizes)}"


def _devices(report: dict[str, Any]) -> Iterator[str]:
    devices = report["devices"]
    if report["observability"]:
        drivers = Counter(device["driver"] for device in devices.values())
        yield ", ".join(f"{count:,} {driver}" for driver, count in drivers.items())
        return
    for name, device in devices.items():
        yield f"{name}: {device['driver']}, {device['address']}, {_count(device['channels'], 'channel')}"


def _survey(found: dict[str, Any]) -> dict[str, Iterable[str]]:
    losses = sorted(found["losses"].items(), key=lambda loss: -len(loss[1]))
    return {
        "observed": _observed(found),
        "critical": _critical(found["critical"]),
        "losses": [f"without {name}, nothing sees {_some(lost)}" for name, lost in losses]
        or ["no state hangs on one device"],
        "clocks": _clocks(found),
        "rules": _rules(found),
        "add": _suggestion(found["suggestion"]),
    }


def _observed(found: dict[str, Any]) -> Iterator[str]:
    hidden, islands = found["unobservable"], found["islands"]
    states = f"all but {_count(len(hidden), 'state')}" if hidden else "every state"
    freedom = _count(found["degrees_of_freedom"], "degree")
    yield f"{states}, from {_count(found['measurements'], 'measurement')} with {freedom} of freedom"
    if islands:
        sizes = [f"{_count(len(island), 'bus')} with {island[0]}" for island in islands]
        yield f"{_count(len(islands), 'island')}: {_some(sizes, 3)}"
    if found["taken_at"] != "power-flow":
        yield "the grid has no power flow, so clocks and faults are judged at an ordinary state"
    if not found["solved"]:
        yield "the estimator finds no solution even from perfect readings, so clocks and faults may be misjudged"


def _critical(critical: list[dict[str, str]]) -> Iterator[str]:
    channels: dict[str, list[str]] = {}
    for each in critical:
        channels.setdefault(each["device"], []).append(f'"{each["channel"]}"')
    yield f"an error would pass unseen on {_count(len(critical), 'measurement')}" if critical else "none"
    yield from (f"{device}: {_some(own, 4)}" for device, own in channels.items())


def _clocks(found: dict[str, Any]) -> Iterator[str]:
    clocks = found["clocks"]
    if unseen := found["unseen_clocks"]:
        yield f"no error can be seen on {_some(unseen)}"
    if faint := [name for name, clock in clocks.items() if clock["turn_deg"] is None]:
        yield f"no error is large enough for an alarm on {_some(faint)}"
    for name in sorted(clocks.keys() - faint, key=lambda name: (-round(clocks[name]["turn_deg"], 6), name)):
        offset_us, turn_deg = clocks[name]["offset_us"], clocks[name]["turn_deg"]
        offset = f"{offset_us:,.{int(offset_us < 100)}f} µs, " if offset_us else ""
        yield f"{name}: an alarm from {offset}a turn of {turn_deg:.3g}°"


def _rules(found: dict[str, Any]) -> Iterator[str]:
    if found["rank_only"]:
        yield f"the estimator sees {_some(found['rank_only'])}, which R1 to R7 do not reach"
    if found["rules_only"]:
        yield f"R1 to R7 reach {_some(found['rules_only'])}, which the estimator does not see"
    if not (found["rank_only"] or found["rules_only"]):
        yield "R1 to R7 agree with the rank test"


def _suggestion(suggestion: dict[str, Any] | None) -> Iterator[str]:
    if suggestion is None:
        return
    cures = suggestion["cures"]
    gains = {
        "observe {}": (cures["unobservable"], "more state"),
        "protect {}": (cures["critical"], "critical measurement"),
        "show {}": (cures["unseen_clocks"], "more clock"),
    }
    would = ", ".join(text.format(_count(len(cured), noun)) for text, (cured, noun) in gains.items() if cured)
    yield f"one more PMU, at bus {suggestion['bus']}, would {would}"
    if not suggestion["every_bus_tried"]:
        yield "only the most promising buses were tried"


def _faults(faults: list[dict[str, Any]]) -> Iterator[str]:
    for fault in sorted(faults, key=lambda fault: fault["outcome"] == "detected"):
        channel = f' "{fault["channel"]}"' if fault["channel"] else ""
        yield f"{fault['kind']} on {fault['device'] or 'the bench'}{channel}: {_OUTCOMES[fault['outcome']]}"


def _record(record: dict[str, Any]) -> Iterator[str]:
    from hil.inputs.units import format_duration
    from hil.rig.record import format_size

    kept = {"all": "all frames", "troubles": "the frames around faults", "none": "no frames"}[record["keep"]]
    more = ", and more with each alarm or miss" if record["keep"] == "troubles" else ""
    yield f"about {format_size(record['bytes'])} in {format_duration(record['duration_s'] * 1e9)}, with {kept}{more}"
    if record["full_after_s"] is not None:
        after = format_duration(record["full_after_s"] * 1e9)
        yield f"record.cap, {format_size(record['cap_bytes'])}, is reached after about {after}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def _some(names: Sequence[str], most: int = _MOST_NAMES) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
