"""Holds a run's figures to the rig's limits, and gives the verdict."""

from collections.abc import Callable, Iterator
from typing import Any

from hil.rig.limits import Limit
from hil.rig.load import Rig

Check = dict[str, Any]

_NO_SHARED_TIME = "nothing shows that the host's clock agrees with the device's"


def run_checks(rig: Rig, summary: dict[str, Any]) -> list[Check]:
    limits, instants = rig.settings.check, summary["instants"]
    checks = []
    if not instants["on_time"] + instants["late"]:
        checks.append({"name": "estimates", "limit": "at least 1", "value": "0", "passed": False, "note": None})
    if limits.missed:
        missed = (instants["total"] - instants["on_time"]) / instants["total"] if instants["total"] else None
        checks.append(_check("missed", limits.missed, missed, _percent, "the run had no instant"))
    if limits.voltage_error:
        error = summary["voltage_error_pu"]
        has_plant = any(device.is_emulated for device in rig.devices)
        why = "there was no estimate" if has_plant else "no device is emulated, so there is no truth"
        checks.append(_check("voltage_error", limits.voltage_error, error and error["rms"], _percent, why))
        if error and error["coverage"] < 1:
            checks[-1]["note"] = f"it covers only the {_percent(error['coverage'])} of voltages that were observable"
    return [*checks, *_latency_checks(rig, summary), *_delay_checks(rig, summary)]


def verdict(checks: list[Check]) -> str:
    results = {check["passed"] for check in checks}
    return "fail" if False in results else "inconclusive" if None in results else "pass"


def _latency_checks(rig: Rig, summary: dict[str, Any]) -> Iterator[Check]:
    virtual = summary["clock"] == "virtual"
    why = "a virtual run measures no latency" if virtual else "there was no estimate"
    for stage, limits in rig.settings.check.latency or ():
        spread = summary["latency_ms"][stage]
        for percentile, limit in limits or ():
            if limit is not None:
                check = _check(f"latency.{stage}.{percentile}", limit, _seconds(spread, percentile), _ms, why)
                withheld = spread is None and summary["latency_ms"]["estimate"] is not None
                yield _without_verdict(check) if withheld else check


def _delay_checks(rig: Rig, summary: dict[str, Any]) -> Iterator[Check]:
    for device, feed in zip(rig.devices, rig.feeds, strict=True):
        limit = (device.check and device.check.delay) or rig.settings.check.device_delay
        if limit:
            delay_s = _seconds(summary["devices"][feed.name]["delay_ms"], "p99")
            check = _check(f"{feed.name}.delay", limit, delay_s, _ms, "no frame came")
            yield check if device.is_emulated or delay_s is None else _without_verdict(check)


def _check(name: str, limit: Limit, value: float | None, show: Callable[[float], str], why_none: str) -> Check:
    if value is None:
        return {"name": name, "limit": limit.text, "value": None, "passed": False, "note": why_none}
    return {
        "name": name,
        "limit": limit.text,
        "value": show(value),
        "passed": value <= limit.value,
        "note": None,
    }


def _without_verdict(check: Check) -> Check:
    return {**check, "passed": None, "note": _NO_SHARED_TIME}


def _seconds(spread_ms: dict[str, float] | None, percentile: str) -> float | None:
    return None if spread_ms is None else spread_ms[percentile] / 1e3


def _percent(fraction: float) -> str:
    return f"{fraction * 100:.3g} %"


def _ms(seconds: float) -> str:
    return f"{round(seconds * 1e3, 3):.12g} ms"
