"""Refuses a rig whose outside systems could not be fed, or not be scored."""

from drivers.links.address import Transport
from hil.errors import InputError, suggest
from hil.rig.devices.device import DeviceTable
from hil.rig.rig import Rig

_SHARED_TRANSPORTS = (Transport.TCP, Transport.UDP)


def check_outside_systems(rig: Rig) -> None:
    emulated = [feed.name for feed, device in zip(rig.feeds, rig.devices, strict=True) if device.is_emulated]
    for system, feeders in rig.feeders.items():
        place = rig.place(system)
        for name in rig.devices[system].fed_by:
            if name != "*" and name not in emulated:
                raise InputError(f'{place}.fed_by: there is no emulated device "{name}"; {suggest(name, emulated)}')
        if not feeders:
            raise InputError(f'{place}.fed_by: no device has the address "emulated", so nothing can feed it')
        for feeder in feeders:
            _check_feeder(rig.devices[feeder], f"{rig.place(feeder)}: it feeds {rig.feeds[system].name}")
        if not rig.feeds[system].measurements:
            raise InputError(f"{place}.channels: name at least one channel, and what it measures")
        if rig.feeds[system].on_grid and not rig.has_plant:
            raise InputError(f"{place}: no emulated device is wired to the grid; state its values under [reference]")
        if fault := next((each for each in rig.faults if each.device == rig.feeds[system].name), None):
            raise InputError(
                f"{place}: its output is scored as it comes, so it takes no {fault.kind}; "
                "in that fault, name the devices that feed it"
            )


def _check_feeder(device: DeviceTable, premise: str) -> None:
    """The bench reads it too, so it must serve two clients at once."""
    emulator = getattr(device, "emulator", None)
    transport = getattr(emulator, "transport", Transport.TCP)
    if transport not in _SHARED_TRANSPORTS:
        raise InputError(f'{premise}, but {transport} has room for one reader; set emulator.transport = "tcp" or "udp"')
    if device.driver == "scpi":
        raise InputError(f"{premise}, but two readers would take each other's answers; leave it out of fed_by")
    if not getattr(emulator, "port", 0):
        raise InputError(f"{premise}, which must know where to find it; set emulator.port")
