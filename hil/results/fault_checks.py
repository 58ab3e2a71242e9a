"""What the limits on the scorecard are held against."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from hil.rig.limits import CountLimit, Limit, RunLimits

_NO_FAULT = "the run reached no fault"
_MOST_NAMED = 3


@dataclass(frozen=True, slots=True)
class Figure:
    """`note` says why there is no value, or else which faults count against it."""

    name: str
    limit: Limit
    value: float | None
    unit: str  # "%", "s", or none for a count
    note: str
    is_floor: bool = False


def scorecard_figures(limits: RunLimits, summary: dict[str, Any]) -> Iterator[Figure]:
    faults = [fault for fault in summary["faults"] if fault["reached"]]
    if limit := limits.detected:
        caught, total = (sum(fault["windows"][key] for fault in faults) for key in ("caught", "total"))
        missed = [fault for fault in faults if fault["windows"]["caught"] < fault["windows"]["total"]]
        yield Figure("detected", limit, caught / total if faults else None, "%", _named(missed), is_floor=True)
    if limit := limits.blamed_right:
        wrong = [fault for fault in faults if not fault["blamed_right"]]
        share = (len(faults) - len(wrong)) / len(faults) if faults else None
        yield Figure("blamed_right", limit, share, "%", _named(wrong), is_floor=True)
    if limit := limits.detection_time:
        yield _worst("detection_time", limit, faults, "after_ms", "s", "was never detected")
    if limit := limits.fault_error:
        yield _worst("fault_error", limit, faults, "worst_error_pu", "%", "has no estimate to hold against a plant")
    if limit := limits.undetectable:
        hidden = [fault for fault in faults if fault["detectable"] is False]
        yield Figure("undetectable", limit, len(hidden) if faults else None, "", _named(hidden))
    if limit := limits.false_alarms:
        false, (key, unit) = summary["false_alarms"], ("count", "") if isinstance(limit, CountLimit) else ("share", "%")
        if false["clean_instants"]:
            yield Figure("false_alarms", limit, false[key], unit, f"over {false['clean_instants']} clean instants")
        else:
            yield Figure("false_alarms", limit, None, unit, "no instant was free of faults and events")


def _worst(name: str, limit: Limit, faults: list[dict[str, Any]], key: str, unit: str, why_none: str) -> Figure:
    if not faults:
        return Figure(name, limit, None, unit, _NO_FAULT)
    worst = max(faults, key=lambda fault: math.inf if fault[key] is None else fault[key])
    if worst[key] is None:
        return Figure(name, limit, None, unit, f"{_name(worst)} {why_none}")
    return Figure(name, limit, worst[key] / (1e3 if key.endswith("_ms") else 1), unit, _named([worst]))


def _named(faults: list[dict[str, Any]]) -> str:
    more = f" and {len(faults) - _MOST_NAMED} more" if len(faults) > _MOST_NAMED else ""
    return f"because of {', '.join(map(_name, faults[:_MOST_NAMED]))}{more}" if faults else _NO_FAULT


def _name(fault: dict[str, Any]) -> str:
    return " on ".join(filter(None, (fault["kind"], fault["device"])))
