"""The notes of a summary: what a reader must know to take its figures rightly."""

from collections.abc import Iterator
from typing import Any

from hil.inputs.units import format_duration
from hil.results.load import bottleneck_notes
from hil.results.misses import utc_text
from hil.results.record import UNFINISHED
from hil.rig.rig import Rig

_NOTABLE_DRIFT_NS = 500_000
_PLAUSIBLE_PU = (0.5, 1.5)


def run_notes(facts: dict[str, Any], rig: Rig, summary: dict[str, Any]) -> Iterator[str]:
    yield from _ending_notes(facts)
    yield from bottleneck_notes(summary["load"])
    yield from (*facts["notes"], *facts["start_notes"], *facts.get("estimator_notes", ()))
    if facts["clock"] == "virtual":
        simulated = "Time was virtual: delays are simulated, and no latency was measured."
        yield _replay_note(facts["replay"], facts["versions"]) if "replay" in facts else simulated
    elif any(device.is_recorded for device in rig.devices):
        yield "A capture's packet clock is not known to be right, so there is no end-to-end latency."
    elif any(d.is_real and not d.is_outside for d in rig.devices) and not summary["host_clock"]["synchronised"]:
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
        yield (
            "The voltage error is against the plant, which only the emulated devices are wired to. "
            "Another device agrees with them only if it is fed that plant, from the same plant.start."
        )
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


def cautions(summary: dict[str, Any]) -> Iterator[str]:
    if not summary["checks"]:
        yield "The rig sets no [check], so the verdict says only that the bench ran."
    share = summary["false_alarms"]["share"] or 0
    if share > 0.5 and not any(check["name"] == "false_alarms" for check in summary["checks"]):
        yield (
            f"Alarms that no fault explains are on at {100 * share:.0f} % of the clean instants. "
            "The verdict ignores them; set check.false_alarms to hold them to a limit."
        )
    for name, value in (summary["last_estimate"] or {}).items():
        if name.startswith("V:") and value and not _PLAUSIBLE_PU[0] <= value[0] <= _PLAUSIBLE_PU[1]:
            yield f"{name} is estimated at {value[0]:.3g} pu; check that bus's voltage and the channels' scales."
            break


def _ending_notes(facts: dict[str, Any]) -> Iterator[str]:
    if "error" in facts:
        yield f"The run broke off: {facts['error']}."
    elif facts["ending"] == UNFINISHED:
        yield "The record breaks off, as when the bench is killed or its disk fills, so the run cannot pass."
    elif facts["ending"] != "complete":
        yield "The run was stopped before its end; the figures are those of the part that ran."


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
