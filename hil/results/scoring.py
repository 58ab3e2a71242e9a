"""Holds a run against what only the bench knows: the plant's state, and the schedule of faults."""

from collections.abc import Sequence
from typing import Any

from hil.faults.fault import Fault
from hil.loop.channels import Feed


def score_fault(
    fault: Fault, feed: Feed, alarms: Sequence[dict[str, Any]], last_s: float, period_s: float
) -> dict[str, Any]:
    """A fault is detected if a fitting alarm names its device, and its channel, while it lasts.

    `last_s` is the time of the run's last instant. A fault that it cuts short cannot count as undetected.
    """
    start_s = fault.start_ns / 1e9
    end_s = None if fault.end_ns is None else fault.end_ns / 1e9
    channel = fault.target_channel()
    label = channel and feed.taps[channel][0].label
    raised_s = [
        alarm["raised_s"]
        for alarm in alarms
        if alarm["device"] == fault.device
        and alarm["kind"] in fault.found_by
        and label in (None, alarm["channel"])
        and alarm["end_s"] > start_s
        and (end_s is None or alarm["start_s"] < end_s)
    ]
    reached = start_s <= last_s and (bool(raised_s) or end_s is None or end_s < last_s + 1.5 * period_s)
    return {
        "kind": fault.kind,
        "device": fault.device,
        "channel": channel,
        "start_s": start_s,
        "end_s": end_s,
        "reached": reached,
        "detected": bool(raised_s) if reached else None,
        "after_ms": round(max(0.0, min(raised_s) - start_s) * 1e3, 3) if reached and raised_s else None,
    }
