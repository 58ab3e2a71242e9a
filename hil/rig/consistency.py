"""Refuses a rig whose tables are each well formed, but do not fit together."""

from collections.abc import Mapping

from hil.errors import InputError, located, suggest
from hil.faults.fault import Fault
from hil.faults.firmware import DeviceFault
from hil.inputs.units import format_duration
from hil.loop.timekeepers import timekeepers
from hil.rig.outside import check_outside_systems
from hil.rig.rig import Rig
from hil.rig.sizes import check_held, check_sizes


def check_consistency(rig: Rig, duration_ns: int | None) -> None:
    """Faults and events must start within `duration_ns`."""
    check_sizes(rig)
    numbers = {feed.name: number for number, feed in enumerate(rig.feeds)}
    for number, fault in enumerate(rig.settings.faults, 1):
        with located(f"{rig.source}: fault[{number}]"):
            _check_fault(rig, fault, numbers, duration_ns)
    check_held(rig)
    for number, event in enumerate(rig.settings.plant.events, 1):
        with located(f"{rig.source}: plant.event[{number}]"):
            _check_start(event.start_ns, duration_ns)
    start_ns = rig.settings.plant.start_ns
    if start_ns is not None and rig.cadence.time_ns(rig.cadence.nearest(start_ns)) != start_ns:
        raise InputError(f"{rig.source}: plant.start: at this rate no instant falls on that second; state one that has")
    if rig.wait_ns >= rig.deadline_ns:
        raise InputError(
            f"{rig.source}: wait: {format_duration(rig.wait_ns)} leaves no time to estimate before the deadline "
            f"of {format_duration(rig.deadline_ns)}; shorten it, or set a longer deadline"
        )
    with located(rig.source):
        _check_estimator(rig)
        _check_reference(rig)
    check_outside_systems(rig)
    for number in range(len(rig.devices)):
        _check_device(rig, number)


def _check_fault(rig: Rig, fault: Fault, numbers: Mapping[str, int], duration_ns: int | None) -> None:
    if fault.on_bench and not rig.estimates:
        raise InputError(f"{fault.kind} needs an estimator, and this rig runs none")
    for each in fault.spread(rig.feeds):
        if each.device is not None:
            each.check(rig.feeds[numbers[each.device]])
            if isinstance(each, DeviceFault) and not rig.devices[numbers[each.device]].is_emulated:
                raise InputError(
                    f"{each.kind} is made inside an emulated device, and {each.device} is real or recorded; "
                    'set its address to "emulated", or choose a fault of time, value or delivery'
                )
    _check_start(fault.start_ns, duration_ns)


def _check_start(start_ns: int, duration_ns: int | None) -> None:
    if duration_ns is not None and start_ns >= duration_ns:
        raise InputError(
            f"it starts at {format_duration(start_ns)}, but the rig's duration is "
            f"{format_duration(duration_ns)}; to cut a run short, use --duration"
        )


def _check_estimator(rig: Rig) -> None:
    limits = rig.settings.check
    if rig.grid is None:
        for key in rig.table.keys() & {"estimator", "plant"}:
            raise InputError(f'{key}: this needs a grid, and the key "grid" is missing')
    if not rig.estimates and (limits.voltage_error or (limits.latency and limits.latency.estimate)):
        why = "the rig has no grid" if rig.grid is None else "every device has estimate = false"
        raise InputError(f"check: there will be no estimate to check, because {why}")
    clocks = list(dict.fromkeys(keeper.name for keeper in timekeepers(rig.feeds) if keeper))
    if (trusted := rig.settings.estimator.clock_reference) is not None and trusted not in clocks:
        hint = suggest(trusted, clocks) if clocks else "leave the key out"
        raise InputError(f'estimator.clock_reference: no device or station "{trusted}" gives it a phasor; {hint}')


def _check_reference(rig: Rig) -> None:
    reference, names = rig.settings.reference, [feed.name for feed in rig.feeds]
    if reference.device is not None and reference.device not in names:
        raise InputError(
            f'reference.device: there is no device "{reference.device}"; {suggest(reference.device, names)}'
        )
    if rig.nominal_hz is None and any(quantity.is_phasor for quantity in reference.values):
        raise InputError('reference: a stated phasor needs its frequency, as in frequency = "50 Hz"')
    measured = {each.quantity for feed in rig.feeds for each in feed.measurements}
    for quantity in reference.values.keys() - measured:
        known = sorted(map(str, measured))
        raise InputError(f"reference.value: no channel measures {quantity}; {suggest(str(quantity), known)}")


def _check_device(rig: Rig, number: int) -> None:
    device, feed, stated = rig.devices[number], rig.feeds[number], rig.settings.reference.values
    quantities = [each.quantity for each in feed.measurements]
    if not quantities and (device.is_emulated or (rig.estimates and device.estimate)):
        raise InputError(f"{rig.place(number)}.channels: name at least one channel, and what it measures")
    if device.is_emulated and not feed.on_grid:
        for quantity in (each for each in quantities if each not in stated):
            example = f'value."{quantity}" = "10 {quantity.unit or "pu"}{" at 0 deg" * quantity.is_phasor}"'
            raise InputError(
                f"{rig.place(number)}: with no grid, an emulated device measures what [reference] states; "
                f"add a line there such as {example}"
            )
    if device.check is None:
        return
    if device.check.round_trip and not device.is_outside:
        raise InputError(f"{rig.place(number)}.check.round_trip: this is for an outside system, which has fed_by")
    is_wired = device.is_emulated or rig.is_on_plant(number) or (device.is_outside and feed.on_grid)
    known = set(quantities if is_wired else stated)
    if rig.trusted not in (None, number):
        known |= {each.quantity for each in rig.feeds[rig.trusted or 0].measurements}
    for wanted, is_phasor in ((device.check.on_phasors, True), (device.check.dc_error, False)):
        held = [quantity for quantity in quantities if quantity.is_phasor == is_phasor]
        if wanted and not held:
            raise InputError(
                f"{rig.place(number)}.check: it has no {'phasor' if is_phasor else 'plain'} channel to check"
            )
        for quantity in (each for each in held if wanted and each not in known):
            if number == rig.trusted:
                raise InputError(f"{rig.place(number)}.check: it is the trusted device, so it needs a stated value")
            raise InputError(
                f"{rig.place(number)}.check: nothing says what {quantity} should be; "
                "under [reference], state its value or name a trusted device that measures it"
            )
