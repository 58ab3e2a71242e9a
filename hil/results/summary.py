"""summary.json, drawn from the run's record alone."""

import json
import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.grid.state import State, state_values
from hil.loop.deadline import Outcome
from hil.results.checks import Check, run_checks, verdict
from hil.results.clock_offsets import offset_spreads
from hil.results.findings import findings
from hil.results.folder import RunFolder, written_whole
from hil.results.kept import kept_summary, omissions
from hil.results.load import load_of
from hil.results.misses import utc_text
from hil.results.notes import cautions, run_notes
from hil.results.record import RUN_FORMAT, SERVED, UNFINISHED, Record
from hil.results.scoring import Scorecard
from hil.rig.rig import Rig

MOST_ALARMS = 10_000
LATENCY_FROM = {"estimate": "released_ns", "bench": "arrived_ns", "end_to_end": "instant_ns"}


def store_summary(folder: RunFolder, summary: dict[str, Any]) -> None:
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    with written_whole(folder.summary) as file:
        print(text, file=file)


def summarise(record: Record, rig: Rig, folder: str | None) -> dict[str, Any]:
    facts, timing = record.facts, record.facts["timing"]
    outcomes = dict(map(tuple, record.rows("SELECT outcome, count(*) FROM instants GROUP BY outcome")))
    causes = record.rows("SELECT cause, count(*) FROM instants WHERE cause NOT NULL GROUP BY cause ORDER BY 2 DESC")
    last_ns = record.rows("SELECT max(instant_ns) FROM instants")[0][0]
    alarms = [_alarm(row, timing["start_ns"]) for row in record.rows("SELECT * FROM alarms ORDER BY start_ns, id")]
    scorecard = Scorecard(record, rig)
    summary = {
        "format": RUN_FORMAT,
        "verdict": None,
        "clock": facts["clock"],
        "folder": folder,
        "replay": facts.get("replay"),
        "rig": rig.name,
        "method": rig.method,
        "seed": facts["seed"],
        "start": utc_text(timing["start_ns"]),
        "rate_hz": float(rig.settings.rate_hz),
        "interrupted": facts["ending"] != "complete",
        "timing_ms": {
            **{key: round(timing[f"{key}_ns"] / 1e6, 3) for key in ("delay", "wait", "deadline")},
            "delay_drift": round(facts.get("drift_ns", 0) / 1e6, 3),
        },
        "host_clock": _host_clock(facts),
        "instants": {
            "total": sum(outcomes.values()),
            **{each.value: outcomes.get(each, 0) for each in Outcome},
        },
        "miss_causes": dict(map(tuple, causes)),
        "load": load_of(facts),
        "latency_ms": _latencies_ms(record, rig),
        "voltage_error_pu": _voltage_error_pu(record, rig),
        "devices": _devices(record, rig, last_ns),
        "alarms": [alarm | {"explained": each} for alarm, each in zip(alarms, scorecard.explained, strict=True)],
        "faults": scorecard.faults(),
        "false_alarms": scorecard.false_alarms(),
        "record": kept_summary(record, rig),
        "checks": [],
        "notes": [],
        "last_estimate": _last_estimate(record, rig),
    }
    summary["checks"] = run_checks(rig, summary)
    left_out = omissions(record, rig) if folder else ()
    summary["notes"] = [*run_notes(facts, rig, summary), *left_out, *cautions(summary)]
    if len(alarms) > MOST_ALARMS:
        listed = sorted(summary["alarms"], key=lambda alarm: alarm["explained"])[:MOST_ALARMS]  # false ones first
        summary["alarms"] = sorted(listed, key=lambda alarm: alarm["start_s"])
        summary["notes"].append(f"Of {len(alarms):,} alarms, {MOST_ALARMS:,} are listed; run.sqlite has them all.")
    summary["verdict"] = _verdict(facts, summary["checks"])
    return summary


def _verdict(facts: dict[str, Any], checks: list[Check]) -> str:
    if "error" in facts:
        return "error"
    if facts.get("replay", {}).get("gaps"):
        return "inconclusive"
    of_checks = verdict(checks)
    return "inconclusive" if of_checks == "pass" and facts["ending"] == UNFINISHED else of_checks


def _host_clock(facts: dict[str, Any]) -> dict[str, Any]:
    source, error_ns = (facts.get("host_clock", {}).get(key) for key in ("source", "error_ns"))
    synchronised = None if source is None else error_ns is not None
    return {"synchronised": synchronised, "error_ms": None if error_ns is None else error_ns / 1e6, "source": source}


def _devices(record: Record, rig: Rig, last_ns: int | None) -> dict[str, Any]:
    start_ns, half_ns = record.facts["timing"]["start_ns"], rig.cadence.period_ns // 2
    span_ns = range(start_ns - half_ns, start_ns - half_ns if last_ns is None else last_ns + half_ns)
    devices, offsets = {}, offset_spreads(record)
    for device, name, text in record.rows("SELECT * FROM devices"):
        health, limits = json.loads(text), rig.devices[device].check
        rate_hz = (limits and limits.rate_hz) or Fraction(health["stated_rate_hz"]).limit_denominator(3600)
        found = findings(record, device, rate_hz, span_ns) if device in rig.examined else None
        health["clock_offset_us"] = offsets.get(name)
        devices[name] = {**health, "findings": found, "particulars": record.facts["particulars"][device]}
    return devices


def _shares_time(facts: dict[str, Any], rig: Rig) -> bool:
    """Whether the instants are known on the bench's clock."""
    in_sets = [device for device, feed in zip(rig.devices, rig.feeds, strict=True) if not feed.monitored]
    return all(device.is_emulated or (device.is_real and _host_clock(facts)["synchronised"]) for device in in_sets)


def _alarm(row: Any, start_ns: int) -> dict[str, Any]:
    times = {f"{key}_s": round((row[f"{key}_ns"] - start_ns) / 1e9, 6) for key in ("start", "end", "raised")}
    return {
        "kind": row["kind"],
        "device": row["device"],
        "station": row["station"],
        "channel": row["channel"],
        **times,
        "detail": row["detail"],
    }


def _latencies_ms(record: Record, rig: Rig) -> dict[str, dict[str, float] | None]:
    latencies: dict[str, dict[str, float] | None] = dict.fromkeys(LATENCY_FROM)
    if record.facts["clock"] == "virtual":
        return latencies
    for stage, column in LATENCY_FROM.items():
        if {"estimate": rig.estimates, "bench": True, "end_to_end": _shares_time(record.facts, rig)}[stage]:
            latencies[stage] = _spread_ms(record.column(f"SELECT finished_ns - {column} FROM instants WHERE {SERVED}"))
    return latencies


def _spread_ms(samples_ns: NDArray[np.int64]) -> dict[str, float] | None:
    if not len(samples_ns):
        return None
    spread_ms = np.percentile(samples_ns, [50, 99, 100], method="inverted_cdf", overwrite_input=True) / 1e6
    return dict(zip(("p50", "p99", "max"), spread_ms.round(3).tolist(), strict=True))


def _voltage_error_pu(record: Record, rig: Rig) -> dict[str, float] | None:
    query = "SELECT count(iterations), sum(scored_buses), sum(squared_error_pu), max(worst_error_pu) FROM instants"
    estimates, scored, squared, worst = record.rows(query)[0]
    if not scored or rig.grid is None:
        return None
    buses = sum(bus.in_service for bus in rig.grid.buses) + len(rig.grid.dc_buses)
    return {"rms": math.sqrt(squared / scored), "max": worst, "coverage": scored / (estimates * buses)}


def _last_estimate(record: Record, rig: Rig) -> dict[str, Any] | None:
    blob = record.latest("state")
    if blob is None or rig.grid is None:
        return None
    return state_values(rig.grid, State.from_vector(rig.grid, np.frombuffer(blob, "<c16")))
