"""Holds a run's figures to the rig's limits, and gives the verdict."""

from collections.abc import Callable, Iterator
from typing import Any

from hil.results.fault_checks import Figure, scorecard_figures
from hil.rig.devices.device import DeviceTable
from hil.rig.limits import DeviceLimits, Limit
from hil.rig.rig import Rig

Check = dict[str, Any]
Show = Callable[[float], str]

_NO_SHARED_TIME = "nothing shows that the host's clock agrees with the device's"
_RATE_TOLERANCE = 0.01
_LEAST_COMPARED = 0.9  # of the frames due, for an error to pass


def run_checks(rig: Rig, summary: dict[str, Any]) -> list[Check]:
    limits, instants = rig.settings.check, summary["instants"]
    checks = []
    if not instants["on_time"] + instants["late"]:
        name = "estimates" if rig.estimates else "readings"
        checks.append({"name": name, "limit": "at least 1", "value": "0", "passed": False, "note": None})
    if (replay := summary.get("replay")) and replay["matched"] is not None:
        passed, value = replay["matched"], "the same" if replay["matched"] else "different"
        checks.append({"name": "replay", "limit": "the same", "value": value, "passed": passed, "note": None})
    if limits.missed:
        missed = (instants["total"] - instants["on_time"]) / instants["total"] if instants["total"] else None
        checks.append(_check("missed", limits.missed, missed, percent, "the run had no instant"))
    if limits.voltage_error:
        error = summary["voltage_error_pu"]
        why = "there was no estimate" if rig.has_plant else "no device is emulated, so there is no truth"
        checks.append(_check("voltage_error", limits.voltage_error, error and error["rms"], percent, why))
        if error and error["coverage"] < 1:
            checks[-1]["note"] = f"it covers only the {percent(error['coverage'])} of voltages that were observable"
    checks += _latency_checks(rig, summary)
    checks += map(_scorecard_check, scorecard_figures(limits, summary))
    for device, feed in zip(rig.devices, rig.feeds, strict=True):
        health = summary["devices"][feed.name]
        own = (device.check or DeviceLimits.model_validate({})).with_class(health["stated_rate_hz"])
        own = own.model_copy(update={"delay": own.delay or limits.device_delay})
        found = [
            *(_error_checks(own, health, _comparable(rig, health, summary)) if device.check else ()),
            *_stream_checks(own, health),
            *_delay_checks(own, device, health, summary),
            *_round_trip_checks(own, health),
        ]
        checks += ({**check, "name": f"{feed.name}.{check['name']}"} for check in found)
    return checks


def verdict(checks: list[Check]) -> str:
    results = {check["passed"] for check in checks}
    return "fail" if False in results else "inconclusive" if None in results else "pass"


def percent(fraction: float) -> str:
    return f"{fraction * 100:.3g} %"


def _scorecard_check(figure: Figure) -> Check:
    shows: dict[str, Show] = {"%": percent, "s": _ms, "": str}
    judge = _at_least if figure.is_floor else _check
    check = judge(figure.name, figure.limit, figure.value, shows[figure.unit], figure.note)
    return check if check["passed"] else check | {"note": figure.note}


def _latency_checks(rig: Rig, summary: dict[str, Any]) -> Iterator[Check]:
    why = "a virtual run measures no latency" if summary["clock"] == "virtual" else "there was no estimate"
    for stage, limits in rig.settings.check.latency or ():
        spread = summary["latency_ms"][stage]
        for percentile, limit in limits or ():
            if limit is not None:
                value_s = _seconds(spread, percentile)
                check = _check(f"latency.{stage}.{percentile}", limit, value_s, _ms, why)
                if stage == "end_to_end" and summary["latency_ms"]["bench"] is not None:
                    timed = (pair for pair in zip(rig.devices, rig.feeds, strict=True) if not pair[1].monitored)
                    doubts_s = [_doubt_s(device, summary["devices"][feed.name], summary) for device, feed in timed]
                    doubt_s = None if None in doubts_s else max(filter(None, doubts_s), default=0.0)
                    check = _between_clocks(check, limit, value_s, doubt_s)
                yield check


def _comparable(rig: Rig, health: dict[str, Any], summary: dict[str, Any]) -> int:
    """How many of a device's frames should have met a reference."""
    trusted = summary["devices"].get(rig.settings.reference.device, health)
    rate_hz = min(health["findings"]["rate_hz"] or health["stated_rate_hz"], trusted["stated_rate_hz"])
    return int(summary["instants"]["total"] / summary["rate_hz"] * rate_hz)


def _error_checks(limits: DeviceLimits, health: dict[str, Any], comparable: int) -> Iterator[Check]:
    errors: tuple[tuple[str, Limit | None, str, Show], ...] = (
        ("tve", limits.tve, "tve", percent),
        ("frequency_error", limits.frequency_error, "frequency_error_hz", "{:.3g} Hz".format),
        ("rocof_error", limits.rocof_error, "rocof_error_hz_s", "{:.3g} Hz/s".format),
        ("dc_error", limits.dc_error, "dc_error", percent),
    )
    for name, limit, key, show in errors:
        if limit:
            error = health["findings"][key]
            check = _check(name, limit, error and error["max"], show, "no usable frame could be held to the reference")
            if error and not check["passed"]:
                where = f" on {error['channel']}" if error["channel"] else ""
                check["note"] = f"worst{where} at {error['at_s']:.2f} s; the mean is {show(error['mean'])}"
            elif error and error["frames"] < _LEAST_COMPARED * comparable:
                note = f"only {error['frames']} of {comparable} frames could be held to the reference"
                check |= {"passed": None, "note": note}
            yield check


def _stream_checks(limits: DeviceLimits, health: dict[str, Any]) -> Iterator[Check]:
    if limits.completeness:
        share, why = health["findings"]["completeness"], "no report was due in the run"
        yield _at_least("completeness", limits.completeness, share, lambda value: f"{value * 100:.2f} %", why)
    if limits.rate_hz:
        rate_hz, wanted_hz = health["findings"]["rate_hz"], float(limits.rate_hz)
        limit = Limit(f"{wanted_hz:g} a second, within {percent(_RATE_TOLERANCE)}", wanted_hz)
        check = _check("rate", limit, rate_hz, "{:g} a second".format, "fewer than two frames came")
        yield check | {"passed": rate_hz is not None and abs(rate_hz / wanted_hz - 1) <= _RATE_TOLERANCE}


def _delay_checks(
    limits: DeviceLimits, device: DeviceTable, health: dict[str, Any], summary: dict[str, Any]
) -> Iterator[Check]:
    for name, percentile in (("delay", "p99"), ("reporting_latency", "max")):
        if limit := getattr(limits, name):
            delay_s = _seconds(health["delay_ms"], percentile)
            check = _check(name, limit, delay_s, _ms, "no frame came")
            if delay_s is None and health["frames"]:
                yield check | {"passed": None, "note": "the bench was behind whenever a frame came"}
            elif delay_s is None:
                yield check
            elif health["time_source"] == "host":
                yield check | {"passed": None, "note": "the device gives no timestamp to measure it from"}
            else:
                yield _between_clocks(check, limit, delay_s, _doubt_s(device, health, summary))


def _round_trip_checks(limits: DeviceLimits, health: dict[str, Any]) -> Iterator[Check]:
    why = "none of its frames had the timestamp of one that it was sent"
    for percentile, limit in limits.round_trip or ():
        if limit is not None:
            yield _check(f"round_trip.{percentile}", limit, _seconds(health["round_trip_ms"], percentile), _ms, why)


def _doubt_s(device: DeviceTable, health: dict[str, Any], summary: dict[str, Any]) -> float | None:
    """How far the clock that stamps a device's readings may be from the bench's; None if nothing tells."""
    if device.is_emulated or device.is_outside or (device.is_real and health["time_source"] == "host"):
        return 0.0
    host_error_ms = summary["host_clock"]["error_ms"]
    if device.is_recorded or host_error_ms is None:
        return None
    return float(host_error_ms / 1e3 + (health["time_error_us"] or 0) / 1e6)


def _between_clocks(check: Check, limit: Limit, value_s: float | None, doubt_s: float | None) -> Check:
    """A time from one clock to another gets a verdict only if their disagreement could not change it."""
    if value_s is None or doubt_s is None:
        return check | {"passed": None, "note": _NO_SHARED_TIME}
    if value_s < -doubt_s:
        return check | {"passed": None, "note": "frames come before their timestamps, so one of the clocks is wrong"}
    if abs(value_s - limit.value) < doubt_s:
        return check | {"passed": None, "note": f"the clocks may differ by {_ms(doubt_s)}, which is too much to tell"}
    return check


def _check(name: str, limit: Limit, value: float | None, show: Show, why_none: str) -> Check:
    if value is None:
        return {"name": name, "limit": limit.text, "value": None, "passed": False, "note": why_none}
    return {"name": name, "limit": limit.text, "value": show(value), "passed": value <= limit.value, "note": None}


def _at_least(name: str, limit: Limit, value: float | None, show: Show, why_none: str) -> Check:
    passed = value is not None and value >= limit.value
    return _check(name, limit, value, show, why_none) | {"limit": f"at least {limit.text}", "passed": passed}


def _seconds(spread_ms: dict[str, float] | None, percentile: str) -> float | None:
    return None if spread_ms is None else spread_ms[percentile] / 1e3


def _ms(seconds: float) -> str:
    return f"{round(seconds * 1e3, 3):.12g} ms"
