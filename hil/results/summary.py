"""summary.json, drawn from the run's record alone."""

import json
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.grid.state import State, state_values
from hil.inputs.units import format_duration
from hil.loop.deadline import Outcome
from hil.results.checks import run_checks, verdict
from hil.results.clock_offsets import offset_spreads
from hil.results.findings import findings
from hil.results.folder import RunFolder, written_whole
from hil.results.kept import kept_summary, omissions
from hil.results.load import bottleneck_notes, load_of
from hil.results.misses import utc_text
from hil.results.record import RUN_FORMAT, SERVED, UNFINISHED, Record
from hil.results.scoring import Scorecard
from hil.rig.rig import Rig

MOST_ALARMS = 10_000
_NOTABLE_DRIFT_NS = 500_000
_PLAUSIBLE_PU = (0.5, 1.5)
LATENCY_FROM = {"estimate": "released_ns", "bench": "arrived_ns", "end_to_end": "instant_ns"}


def write_summary(folder: RunFolder, record: Record, rig: Rig) -> dict[str, Any]:
    summary = summarise(record, rig, str(folder.path))
    store_summary(folder, summary)
    return summary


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
        "alarms": [alarm | {"explained": each} for alarm, each in zip(alarms, scorecard.explained(), strict=True)],
        "faults": scorecard.faults(),
        "false_alarms": scorecard.false_alarms(),
        "record": kept_summary(record, rig),
        "checks": [],
        "notes": [*_notes(facts, rig), *(omissions(record, rig) if folder else ())],
        "last_estimate": _last_estimate(record, rig),
    }
    summary["checks"] = run_checks(rig, summary)
    summary["notes"] += _warnings(summary)
    if len(alarms) > MOST_ALARMS:
        listed = sorted(summary["alarms"], key=lambda alarm: alarm["explained"])[:MOST_ALARMS]  # false ones first
        summary["alarms"] = sorted(listed, key=lambda alarm: alarm["start_s"])
        summary["notes"].append(f"Of {len(alarms):,} alarms, {MOST_ALARMS:,} are listed; run.sqlite has them all.")
    summary["verdict"] = "error" if "error" in facts else verdict(summary["checks"])
    if summary["verdict"] != "error" and facts.get("replay", {}).get("gaps"):
        summary["verdict"] = "inconclusive"
    if summary["verdict"] == "pass" and facts["ending"] == UNFINISHED:
        summary["verdict"] = "inconclusive"
    return summary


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


def _ending_notes(facts: dict[str, Any]) -> Iterator[str]:
    if "error" in facts:
        yield f"The run broke off: {facts['error']}."
    elif facts["ending"] == UNFINISHED:
        yield "The record breaks off, as when the bench is killed or its disk fills, so the run cannot pass."
    elif facts["ending"] != "complete":
        yield "The run was stopped before its end; the figures are those of the part that ran."


def _notes(facts: dict[str, Any], rig: Rig) -> Iterator[str]:
    yield from _ending_notes(facts)
    yield from bottleneck_notes(load_of(facts))
    yield from (*facts["notes"], *facts["start_notes"], *facts.get("estimator_notes", ()))
    if facts["clock"] == "virtual":
        simulated = "Time was virtual: delays are simulated, and no latency was measured."
        yield _replay_note(facts["replay"], facts["versions"]) if "replay" in facts else simulated
    elif any(device.is_recorded for device in rig.devices):
        yield "A capture's packet clock is not known to be right, so there is no end-to-end latency."
    elif any(each.is_real and not each.is_outside for each in rig.devices) and not _host_clock(facts)["synchronised"]:
        yield (
            "Nothing shows that the host's clock is synchronised, so the delays of real devices include its offset, "
            "and latencies from their timestamps get no verdict."
        )
    if any(rig.devices[device].is_recorded for device in rig.examined):
        yield (
            f"What a file holds before {utc_text(facts['timing']['start_ns'])} was the warm-up, and is not checked; "
            "warm_up sets its length."
        )
    if rig.estimates and rig.settings.estimator.method is None:
        yield f'No method was named, so the bench picked "{rig.method}".'
    if offset_ns := facts["timing"]["host_offset_ns"]:
        yield f"Readings that the host stamped were moved by {format_duration(-offset_ns)}, into the devices' time."
    if (
        rig.estimates
        and rig.has_plant
        and any(d.estimate and not rig.is_on_plant(n) for n, d in enumerate(rig.devices))
    ):
        yield "The voltage error is against the plant, which only the emulated devices are wired to."
    if abs(facts.get("drift_ns", 0)) >= _NOTABLE_DRIFT_NS:
        yield f"The delay followed a clock drift of {format_duration(facts['drift_ns'])}."
    if starved := facts.get("starved_instants"):
        yield (
            f"The bench's emulators fell behind, and {starved} of the instants went without some of their frames. "
            "No device is blamed for those; free a core, or serve the devices from another host with hil emulate."
        )
    if "unpublished" in facts:
        yield facts["unpublished"]
    if facts["clock"] == "virtual" and (rig.settings.publish.c37118 or rig.settings.publish.mqtt):
        yield "Nothing is published in virtual time."


def _replay_note(replay: dict[str, Any], versions: dict[str, str]) -> str:
    closely = f"to within {replay['rounding_pu']:.1g} pu" if replay.get("rounding_pu") else "bit for bit"
    how = {
        True: f"Its estimates, outcomes and alarms are the recorded ones, {closely}",
        False: f"It did NOT match: {'; '.join(replay['differences'])}",
        None: "Its sets were aligned afresh from the recorded arrival times",
    }[replay["matched"]]
    if replay["matched"] and replay["instants_not_kept"]:
        how += ", as far as those were kept"
    if replay["matched"] is None and replay["alignment"] == "recorded":
        how = "It was not compared with it"
    if replay["matched"] is False and versions != replay["recorded_versions"]:
        how += "; it was recorded with " + ", ".join(map(" ".join, replay["recorded_versions"].items()))
    return f"This is a replay of {replay['of']}. {how}. The devices' delays are as recorded; no latency was measured."


def _warnings(summary: dict[str, Any]) -> Iterator[str]:
    if not summary["checks"]:
        yield "The rig sets no [check], so the verdict says only that the bench ran."
    for name, value in (summary["last_estimate"] or {}).items():
        if name.startswith("V:") and value and not _PLAUSIBLE_PU[0] <= value[0] <= _PLAUSIBLE_PU[1]:
            yield f"{name} is estimated at {value[0]:.3g} pu; check that bus's voltage and the channels' scales."
            break
