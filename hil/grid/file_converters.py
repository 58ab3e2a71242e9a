"""Turn a grid file's converters into per unit."""

import math
from dataclasses import replace

from hil.errors import InputError
from hil.grid.elements import Bus, DcBus, Lcc, Vsc
from hil.grid.file_buses import Buses, Mistake
from hil.grid.file_tables import LccTable, LossTable, ReactorTable, VscTable
from hil.grid.per_unit import base_kv_of, parse_order
from hil.grid.vsc import with_station_buses
from hil.inputs.units import Amount

_NEEDS = {"voltage": ("dc_voltage",), "power": ("p",), "droop": ("p", "dc_voltage", "droop"), None: ()}


def read_lcc(name: str, table: LccTable, buses: Buses) -> Lcc:
    bus, dc_bus = buses.outer("bus", table.bus), buses.on_dc("dc_bus", table.dc_bus)
    x = buses.pu("x", table.x, dc_bus)
    if x < 0 or (x == 0 and table.valve_bus):
        raise Mistake("x", "it must be positive")
    lcc = Lcc(
        name, table.role, bus.name, dc_bus.name, _valve_ratio(table, bus, dc_bus), x, table.bridges, table.factor,
        table.valve_bus, table.control, _order(table, buses.base_mva, dc_bus),
    )  # fmt: skip
    _check_station(lcc, buses, bus, {"valve_bus": table.valve_bus})
    if table.alpha_min_rad is not None:
        if not 0 <= table.alpha_min_rad < math.pi / 2:
            raise Mistake("alpha_min", "it must lie between 0 and 90 deg")
        lcc = replace(lcc, alpha_min_rad=table.alpha_min_rad)
    if table.margin is not None:
        if not 0 <= table.margin < 1:
            raise Mistake("margin", "it must lie between 0 and 100 %")
        lcc = replace(lcc, margin=table.margin)
    return lcc


def read_vsc(name: str, table: VscTable, buses: Buses) -> Vsc:
    """The inner buses that its table does not name are added to `buses`."""
    bus, dc_bus = buses.outer("bus", table.bus), buses.on_dc("dc_bus", table.dc_bus)
    for key in _NEEDS[table.control]:
        if getattr(table, key) is None:
            raise Mistake("", f'the control "{table.control}" needs the key "{key}"')
    if table.valve_bus and not (table.transformer or table.reactor):
        raise Mistake("valve_bus", 'it lies behind a "transformer" or a "reactor", and the station has neither')
    if table.filter_bus and not (table.transformer and table.reactor):
        raise Mistake("filter_bus", 'it lies between a "transformer" and a "reactor", and the station lacks one')
    valve = buses.inner("valve_bus", table.valve_bus) if table.valve_bus else bus
    middle = buses.inner("filter_bus", table.filter_bus) if table.filter_bus else valve if table.transformer else bus
    vsc = Vsc(
        name, bus.name, dc_bus.name, table.control,
        p=buses.pu("p", table.p, bus) if table.p else 0.0,
        vdc=buses.positive_pu("dc_voltage", table.dc_voltage, dc_bus) if table.dc_voltage else 1.0,
        droop=table.droop or 0.0,
        q=buses.pu("q", table.q, bus),
        voltage=buses.positive_pu("voltage", table.voltage, bus) if table.voltage else None,
        orders_at_valve=table.orders_at_valve,
        transformer=_impedance("transformer", table.transformer, buses, middle),
        ratio=table.transformer.ratio if table.transformer else 1.0,
        filter_b=buses.pu("filter", table.filter, middle),
        reactor=_impedance("reactor", table.reactor, buses, valve),
        filter_bus=table.filter_bus,
        valve_bus=table.valve_bus,
    )  # fmt: skip
    if table.control == "droop" and vsc.droop <= 0:
        raise Mistake("droop", "it must be positive")
    vsc, inner = with_station_buses(_with_losses(vsc, table.loss, buses, valve) if table.loss else vsc, bus)
    for each in inner:
        buses.add_inner(each)
    _check_station(vsc, buses, bus, {"filter_bus": vsc.filter_bus, "valve_bus": vsc.valve_bus})
    return vsc


def _check_station(converter: Lcc | Vsc, buses: Buses, bus: Bus, inner: dict[str, str | None]) -> None:
    station = {"bus": bus} | {key: buses.inner(key, name) for key, name in inner.items() if name}
    for key, each in station.items():
        if not each.in_service:
            raise Mistake(key, "that bus is out of service")
        if each.zero_injection and each.name == converter.terminal:
            raise Mistake(key, f'the converter draws current at "{each.name}", so that is no zero injection')


def _order(table: LccTable, base_mva: float, dc_bus: DcBus) -> float:
    if (table.control is None) != (table.order is None):
        raise Mistake("", '"control" and "order" go together, as in control = "current", order = "1.5 kA"')
    try:
        return parse_order(table.order, table.control, base_mva, dc_bus) if table.control else 0.0
    except InputError as error:
        raise Mistake("order", str(error)) from None


def _valve_ratio(table: LccTable, bus: Bus, dc_bus: DcBus) -> float:
    if table.ratio and not table.turns_ratio:
        return table.ratio
    if table.ratio or not table.turns_ratio:
        raise Mistake("", 'give either "turns_ratio", as valve volts over line volts, or "ratio" in pu')
    try:
        ratio = table.turns_ratio * base_kv_of(bus) / base_kv_of(dc_bus)
    except InputError as error:
        raise Mistake("turns_ratio", str(error)) from None
    if not 0.01 <= ratio <= 100:
        raise Mistake("turns_ratio", f"it puts {ratio:.3g} times the DC base voltage on the valves; check both")
    return ratio


def _impedance(key: str, table: ReactorTable | None, buses: Buses, bus: Bus) -> complex:
    if table is None:
        return 0j
    impedance = complex(buses.pu(f"{key}.r", table.r, bus), buses.pu(f"{key}.x", table.x, bus))
    if not impedance:
        raise Mistake(key, 'it has no impedance; give it "r" or "x", or leave it out')
    return impedance


def _with_losses(vsc: Vsc, table: LossTable, buses: Buses, valve: Bus) -> Vsc:
    def coefficient(key: str, amount: Amount, power: int) -> float:
        """In volts and ohms it multiplies the line current, whose base is S / (√3 V)."""
        return buses.pu(f"loss.{key}", amount, valve) / (1 if amount.unit == "pu" else math.sqrt(3**power))

    return replace(
        vsc,
        loss_a=coefficient("a", table.a, 0),
        loss_b=coefficient("b", table.b, 1),
        loss_c_rectifying=coefficient("c", table.c, 2),
        loss_c_inverting=coefficient("c_inverting", table.c_inverting or table.c, 2),
    )
