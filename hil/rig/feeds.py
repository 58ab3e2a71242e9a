"""Resolves each device's channels, against the grid if it is on one, into the measurements that it gives."""

from collections.abc import Mapping
from dataclasses import replace

from hil.errors import InputError, located
from hil.grid.model import Grid
from hil.grid.quantity import Quantity, base_of, locate, parse_quantity
from hil.inputs.tables import key_path
from hil.loop.channels import Feed, Measurement, Tap
from hil.rig.channel_table import ChannelTable
from hil.rig.devices.device import DeviceTable
from hil.rig.schema import RigTable

UNNAMED = "?"
"""What `hil probe` leaves for the user to fill in."""

# Floors are physical, so that the grid's choice of base power cannot change a device's accuracy.
_FLOOR_A = 10.0
_FLOOR_OF_NOMINAL = 0.1
_ASSUMED_KV = 230.0


def feeds_of(
    devices: Mapping[str, DeviceTable], grid: Grid | None, settings: RigTable, source: str
) -> tuple[Feed, ...]:
    estimates = grid is not None and any(device.estimate for device in devices.values())
    feeds, first_row, sized = [], 0, grid and with_base_voltages(grid)
    for name, device in devices.items():
        place = f"{source}: {key_path('device', name)}"
        on_grid = grid is not None and (
            device.estimate
            or any(each.quantity not in settings.reference.values for each in _measurements(device, None, place))
        )
        is_ours = device.is_emulated or device.is_outside
        measurements = _measurements(device, (sized if is_ours else grid) if on_grid else None, place)
        monitored = device.is_outside or (estimates and not device.estimate)
        rate_hz = device.rate_hz or settings.rate_hz
        feeds.append(Feed(name, measurements, first_row, rate_hz, monitored, on_grid, device.ageing_per_s))
        first_row += 0 if monitored else len(measurements)
    return tuple(feeds)


def with_base_voltages(grid: Grid) -> Grid:
    """Many cases state none. Any will do for an emulated device, since it cancels out."""
    if all(bus.base_kv for bus in grid.buses) and all(bus.base_kv for bus in grid.dc_buses):
        return grid
    buses = tuple(replace(bus, base_kv=bus.base_kv or _ASSUMED_KV) for bus in grid.buses)
    dc_buses = tuple(replace(bus, base_kv=bus.base_kv or _ASSUMED_KV) for bus in grid.dc_buses)
    return replace(grid, buses=buses, dc_buses=dc_buses)


def _measurements(device: DeviceTable, grid: Grid | None, place: str) -> tuple[Measurement, ...]:
    groups: dict[tuple[Quantity, str | None], dict[str, ChannelTable]] = {}
    for name, channel in device.channels.items():
        with located(f"{place}.channels.{key_path(name)}"):
            if channel.measures.strip().endswith(UNNAMED):
                raise InputError('say what it measures, as in "V:2", "I:2:1" or "Vdc:d2", or delete the line')
            quantity = parse_quantity(channel.measures)
            if grid is not None:
                locate(grid, quantity)
            if channel.phase and not quantity.is_phasor:
                raise InputError(f"{quantity} is not a phasor, so it has no phase")
            if channel.floor and (channel.floor.unit not in (quantity.unit, "pu") or channel.floor.value <= 0):
                raise InputError(f"its floor must be above zero, in {quantity.unit or 'pu'}")
            # The phases of one quantity make one measurement; any other channel stands alone.
            group = groups.setdefault((quantity, None if channel.phase else name), {})
            for other, peer in group.items():
                if peer.phase == channel.phase:
                    raise InputError(f'"{other}" is phase {channel.phase} of {quantity} already')
            group[name] = channel
    with located(f"{place}.channels"):
        return tuple(_combine(quantity, group, device, grid) for (quantity, _), group in groups.items())


def _combine(
    quantity: Quantity, group: Mapping[str, ChannelTable], device: DeviceTable, grid: Grid | None
) -> Measurement:
    base = 1.0 if grid is None else base_of(grid, quantity)
    stated = [c.floor.value * (base if c.floor.unit == "pu" else 1) for c in group.values() if c.floor]
    return Measurement(
        quantity,
        tuple(Tap(name, channel.scale, channel.phase) for name, channel in group.items()),
        base,
        accuracy=max(channel.accuracy or device.accuracy for channel in group.values()),
        floor=max(stated) if stated else _default_floor(quantity, base, grid),
    )


def _default_floor(quantity: Quantity, base: float, grid: Grid | None) -> float:
    if grid is None:
        return 0.0
    if quantity.unit == "A":
        return _FLOOR_A
    if quantity.unit in ("W", "var"):
        return _FLOOR_A * _watts_an_amp(quantity, grid)
    return _FLOOR_OF_NOMINAL * base


def _watts_an_amp(quantity: Quantity, grid: Grid) -> float:
    if quantity.side == "dc":
        return base_of(grid, Quantity("Vdc", quantity.at))
    return 3 * base_of(grid, Quantity("V", quantity.at))
