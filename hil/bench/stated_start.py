"""A plant that starts at a stated second of UTC, as a test set that plays its waveforms does."""

import asyncio
import threading
import time

from hil.bench.progress import STOPPED_EARLY, Progress, Watch
from hil.errors import BenchError, InputError
from hil.inputs.units import format_duration
from hil.loop.schedule import Cadence
from hil.results.misses import utc_text
from hil.rig.rig import Rig

_SECOND_NS = 10**9
_POLL_S = 0.05


def patience_ns(rig: Rig) -> int:
    """How long the devices have to be heard for the first time."""
    return max(rig.connect_timeout_ns, *(2 * Cadence(feed.rate_hz).period_ns for feed in rig.feeds))


def lead_in_ns(rig: Rig) -> int:
    """The whole seconds before a stated start in which the bench connects and warms up."""
    needed_ns = patience_ns(rig) + rig.settings.warm_up_ns + 2 * rig.cadence.period_ns
    return (needed_ns // _SECOND_NS + 1) * _SECOND_NS


def connect_at_ns(rig: Rig) -> int | None:
    start_ns = rig.settings.plant.start_ns
    return None if start_ns is None else start_ns - lead_in_ns(rig)


def refuse_passed_start(rig: Rig, needed_ns: int = 0) -> None:
    start_ns, now_ns = rig.settings.plant.start_ns, time.time_ns()
    if start_ns is not None and start_ns <= now_ns + needed_ns:
        cause = "has passed" if start_ns <= now_ns else f"leaves no {format_duration(needed_ns)} for the warm-up"
        raise InputError(
            f"{rig.source}: plant.start: {second_text(start_ns)} {cause}, as it is now {second_text(now_ns)}; "
            "state a later second"
        )


def keeps_host_time(rig: Rig) -> bool:
    """With no real device to keep it to the present, a real-time run lives in its captures' time."""
    return any(device.is_real for device in rig.devices) or not any(device.is_recorded for device in rig.devices)


async def wait_for_lead_in(rig: Rig, stop: threading.Event, watch: Watch) -> None:
    start_ns = rig.settings.plant.start_ns
    if start_ns is None or not keeps_host_time(rig):
        return
    until_ns = start_ns - lead_in_ns(rig)
    watch(Progress(f"waiting for {second_text(start_ns)}"))
    while time.time_ns() < until_ns:
        if stop.is_set():
            raise BenchError(STOPPED_EARLY)
        await asyncio.sleep(_POLL_S)


def second_text(time_ns: int) -> str:
    return f"{utc_text(time_ns).partition('.')[0]}Z"
