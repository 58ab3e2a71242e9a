"""Refuses a rig that is too large to run, before it has cost much time or memory."""

from collections.abc import Mapping, Sized
from typing import Any

from hil.errors import InputError
from hil.faults.delivery import Lateness
from hil.faults.fault import EVERY_DEVICE, Fault
from hil.inputs.tables import key_path
from hil.inputs.units import format_duration
from hil.rig.rig import Rig

MOST_DEVICES = 10_000
MOST_CHANNELS_A_DEVICE = 20_000
MOST_CHANNELS = 500_000
MOST_EVENTS = 1000
MOST_FAULTS = 1000
MOST_STRUCK = 50_000  # faults, each counted once for every device that it names
MOST_WINDOWS = 1_000_000
LONGEST_WARM_UP_NS = 3600 * 10**9
MOST_WAITING_VALUES = 10_000_000

_VALUES_A_SET = 500  # what a waiting set and its ruling take in memory, beside the measurements
_VALUES_A_READING = 30


def check_counts(table: Mapping[str, Any], source: str) -> None:
    """It takes the table as written, so that nothing is built for a rig that will be refused."""
    devices = table.get("device")
    _at_most(MOST_DEVICES, _count(devices), f"{source}: device", "devices", "put PMUs behind concentrators")
    channels = {name: _count(keys, "channels") for name, keys in (devices.items() if isinstance(devices, dict) else ())}
    for name, count in channels.items():
        place = f"{source}: {key_path('device', name)}.channels"
        _at_most(MOST_CHANNELS_A_DEVICE, count, place, "channels", "split the device")
    _at_most(MOST_CHANNELS, sum(channels.values()), f"{source}: device", "channels in all", "split the rig")
    _at_most(MOST_FAULTS, _count(table, "fault"), f"{source}: fault", "faults", 'let one "repeat" instead')
    _at_most(MOST_EVENTS, _count(table, "plant", "event"), f"{source}: plant.event", "events", "use a trajectory")


def check_sizes(rig: Rig) -> None:
    """What follows from the counts, the rates and the durations together."""
    settings, place = rig.settings, f"{rig.source}: fault"
    struck = sum(len(rig.feeds if each.devices == (EVERY_DEVICE,) else each.devices) for each in settings.faults)
    _at_most(MOST_STRUCK, struck, place, "faults over all the devices that they name", "name fewer")
    period_ns = round(1e9 / max(settings.rate_hz, *(feed.rate_hz for feed in rig.feeds)))
    for number, fault in enumerate(settings.faults, 1):
        if fault.repeat_ns is not None and fault.repeat_ns < period_ns:
            raise InputError(f"{place}[{number}].repeat: it must be one period, {format_duration(period_ns)}, or more")
    duration_ns = settings.duration_ns or 0
    windows = sum(max(0, duration_ns - each.start_ns) // each.repeat_ns for each in settings.faults if each.repeat_ns)
    _at_most(MOST_WINDOWS, windows, place, "windows in the run", 'repeat less often, or use "probability"')
    if settings.warm_up_ns > LONGEST_WARM_UP_NS:
        raise InputError(f"{rig.source}: warm_up: it may be {format_duration(LONGEST_WARM_UP_NS)} at most")
    check_waiting(rig, "wait", rig.wait_ns)


def check_waiting(rig: Rig, key: str, waiting_ns: int) -> None:
    """While a device is silent, the sets of so long a time are all in memory."""
    values = _VALUES_A_SET + sum(len(feed.measurements) + 1 for feed in rig.feeds)
    longest_ns = MOST_WAITING_VALUES // values * rig.cadence.period_ns
    if waiting_ns > longest_ns:
        raise InputError(
            f"{rig.source}: {key}: frames would wait for {format_duration(waiting_ns)}, and this rig has room for "
            f"{format_duration(longest_ns)} of them; shorten it"
        )


def check_held(rig: Rig) -> None:
    """The faults must suit their devices."""
    values_hz = {feed.name: float(feed.rate_hz) * (_VALUES_A_READING + len(feed.taps)) for feed in rig.feeds}
    held = round(sum(values_hz[str(fault.device)] * held_s for fault in rig.faults if (held_s := _held_s(fault))))
    _at_most(MOST_WAITING_VALUES, held, f"{rig.source}: fault", "values held back by delays", "shorten the delays")


def _held_s(fault: Fault) -> float:
    if not isinstance(fault, Lateness):
        return 0.0
    open_ns = fault.delay_ns if fault.end_ns is None or fault.repeat_ns else fault.end_ns - fault.start_ns
    return min(fault.delay_ns, open_ns) / 1e9


def _count(holder: object, *keys: str) -> int:
    """Zero for what is of the wrong kind, which validation will name."""
    for key in keys:
        holder = holder.get(key) if isinstance(holder, Mapping) else None
    return len(holder) if isinstance(holder, Sized) and not isinstance(holder, str) else 0


def _at_most(most: int, count: int, place: str, what: str, advice: str) -> None:
    if count > most:
        raise InputError(f"{place}: there are {count:,} {what}, and the most is {most:,}; {advice}")
