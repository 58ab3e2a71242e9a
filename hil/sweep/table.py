"""Sums the trials of one point up: a row for each fault."""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from hil.sweep.axes import Point
from hil.sweep.trial import Scores

CONFIDENCE = 0.95

_Z = statistics.NormalDist().inv_cdf((1 + CONFIDENCE) / 2)


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's score interval for a probability. Unlike the normal one, it holds up at 0 and at 1."""
    centre = successes + _Z**2 / 2
    half = _Z * math.sqrt(successes * (trials - successes) / trials + _Z**2 / 4)
    low, high = (centre - half) / (trials + _Z**2), (centre + half) / (trials + _Z**2)
    return 0.0 if successes == 0 else low, 1.0 if successes == trials else high


def rows_of(point: Point, trials: Sequence[Scores]) -> list[dict[str, Any]]:
    """A rig with no fault has one row, for the scores of its runs."""
    whole = _run_scores(trials)
    by_fault = list(zip(*(trial["faults"] for trial in trials), strict=True)) or [()]
    return [
        {"point": point, **_identity(faults), "trials": len(trials), **_fault_scores(faults), **whole}
        for faults in by_fault
    ]


def _identity(faults: Sequence[dict[str, Any]]) -> dict[str, Any]:
    first = faults[0] if faults else {}
    return {"fault": first.get("number"), **{key: first.get(key) for key in ("kind", "device", "station", "channel")}}


def _fault_scores(faults: Sequence[dict[str, Any]]) -> dict[str, Any]:
    scored = [fault for fault in faults if fault["reached"]]
    caught = [fault for fault in scored if fault["detected"]]
    low, high = wilson_interval(len(caught), len(scored)) if scored else (None, None)
    afters_ms = [fault["after_ms"] for fault in caught]
    return {
        "scored": len(scored),
        "detected": len(caught),
        "probability": _share(len(caught), len(scored)),
        "probability_low": _rounded(low),
        "probability_high": _rounded(high),
        "noticed": sum(fault["noticed"] for fault in scored),
        "blamed_right": sum(fault["blamed_right"] for fault in caught),
        "undetectable": sum(fault["detectable"] is False for fault in scored),
        "windows_caught": _pooled((fault["windows"] for fault in scored), "caught", "total"),
        "after_ms_median": statistics.median(afters_ms) if caught else None,
        "after_ms_max": max(afters_ms, default=None),
        "worst_error_pu": _rounded(max(filter(None, (fault["worst_error_pu"] for fault in scored)), default=None)),
    }


def _run_scores(trials: Sequence[Scores]) -> dict[str, Any]:
    squares = [trial["voltage_error_pu"]["rms"] ** 2 for trial in trials if trial["voltage_error_pu"]]
    instants = sum(trial["instants"]["total"] for trial in trials)
    return {
        "voltage_error_pu": _rounded(math.sqrt(statistics.fmean(squares))) if squares else None,
        "false_alarms": sum(trial["false_alarms"]["count"] for trial in trials),
        "false_alarm_share": _pooled((trial["false_alarms"] for trial in trials), "instants", "clean_instants"),
        "missed_share": _share(instants - sum(trial["instants"]["on_time"] for trial in trials), instants),
        "passed": sum(trial["verdict"] == "pass" for trial in trials),
    }


def _pooled(counts: Iterable[dict[str, int]], part: str, whole: str) -> float | None:
    counts = list(counts)
    return _share(sum(each[part] for each in counts), sum(each[whole] for each in counts))


def _share(part: int, whole: int) -> float | None:
    return _rounded(part / whole) if whole else None


def _rounded(value: float | None) -> float | None:
    """The last bits differ between processors."""
    return None if value is None else float(f"{value:.4g}")
