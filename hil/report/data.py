"""All that a run's page shows, ready for JSON. Its size does not grow with the run's length."""

import math
import shlex
from typing import Any

from hil.report.diagram import diagram
from hil.report.thinning import Axis
from hil.report.timing import distributions, misses, stages_ms
from hil.report.values import clock_offsets, device_errors, quantities, voltage_errors
from hil.results.stored import StoredRun
from hil.results.summary import summarise

MOST_LISTED = 2000


def run_data(run: StoredRun, summary: dict[str, Any] | None = None, last_s: float | None = None) -> dict[str, Any]:
    """The run may still be going. Without a `summary` one is drawn up; `last_s` keeps the charts to the latest part."""
    record = run.record
    summary = summary or summarise(record, run.rig(), str(run.folder.path))
    end, rate_hz = int(summary["instants"]["total"]), float(summary["rate_hz"])
    axis = Axis(range(0 if last_s is None else max(0, end - math.ceil(last_s * rate_hz)), end), rate_hz)
    troubles = {_site(each): each for each in (*summary["faults"], *summary["alarms"])}
    shown = [each for each in summary["alarms"] if each["end_s"] >= axis.numbers.start / rate_hz]
    # Of too many alarms, the false ones matter most.
    alarms = sorted(sorted(shown, key=lambda each: each["explained"])[:MOST_LISTED], key=lambda each: each["start_s"])
    return {
        "kind": "run",
        "summary": {**summary, "alarms": alarms, "faults": summary["faults"][:MOST_LISTED], "last_estimate": None},
        "alarm_count": len(summary["alarms"]),
        "fault_count": len(summary["faults"]),
        "span_s": [axis.numbers.start / rate_hz, max(end, 1) / rate_hz],
        "stride": axis.stride,
        "times_s": axis.times_s(),
        "stages_ms": stages_ms(record, axis),
        "distributions": distributions(record, axis, summary),
        "misses": misses(run),
        "quantities": quantities(record, axis, list(troubles.values())[:MOST_LISTED]),
        "voltage_errors": voltage_errors(record, axis),
        "clocks": clock_offsets(record, axis),
        "device_errors": device_errors(record, axis, summary),
        "diagram": diagram(run, list({_site(each): each for each in shown}.values())),
        "provenance": _provenance(run, end / rate_hz),
    }


def _site(trouble: dict[str, Any]) -> tuple[object, ...]:
    return trouble["device"], trouble.get("station"), trouble["channel"]


def _provenance(run: StoredRun, duration_s: float) -> dict[str, Any]:
    """The rig itself stays out, as it may hold addresses and passwords, and a report gets passed around."""
    facts = run.record.facts
    options = f"--seed {int(facts['seed'])} --duration {duration_s:.10g}s"
    method = str(facts["rig"].get("estimator", {}).get("method"))
    own = f" --method {shlex.quote(method)}" if ":" in method else ""  # a replay imports no class unless told to
    return {
        "replay": f"hil replay {shlex.quote(str(run.folder.path))}{own}",
        "run": f"hil run RIG {options}{' --virtual' if facts['clock'] == 'virtual' else ''}",
        "versions": facts.get("versions", {}),
        "platform": facts.get("platform"),
    }
