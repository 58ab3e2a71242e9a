"""The loop's load in a summary, and the words for a bench that was its own bottleneck."""

from collections.abc import Iterator
from typing import Any

_STARVED = 0.7  # of a core, for all the bench's threads together


def load_of(facts: dict[str, Any]) -> dict[str, Any] | None:
    """A virtual run has no load but what its faults simulate, and a replay none at all."""
    load: dict[str, Any] | None = facts.get("load")
    if load is None or "replay" in facts or (facts["clock"] == "virtual" and not load["bottleneck"]):
        return None
    return load


def bottleneck_notes(load: dict[str, Any] | None) -> Iterator[str]:
    if load and (worst := load["bottleneck"]):
        loop, estimating, others = (round(100 * worst[key]) for key in ("loop", "estimating", "other_threads"))
        note = f"The bench itself was the bottleneck for {worst['duration_s']:.1f} s. Its loop's load was {loop} %: "
        note += f"{estimating} % estimating, and {loop - estimating} % reading, decoding and the rest."
        if others:
            note += f" Its other threads, which record and display, took {others} % of a core."
        if worst["loop"] + worst["other_threads"] < _STARVED:
            note += " That is no full load, so it was held up in bursts, or by other work on the host."
        if worst["misses"]:
            note += f" No device is to blame for the {worst['misses']} misses that this caused."
        yield f"{note} Frames that waited to be read are left out of the devices' delays."
