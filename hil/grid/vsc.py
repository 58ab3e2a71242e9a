"""A voltage-source converter's station as part of the AC network, and its losses."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hil.grid.arrays import Bools, Floats, Ints
from hil.grid.elements import Branch, Bus, Shunt, Vsc
from hil.grid.lcc import Value

if TYPE_CHECKING:
    from hil.grid.model import Grid

# Over this much power c passes from one value to the other. A jump would leave some DC powers with no solution.
REVERSAL_PU = 1e-4


class VscArrays(NamedTuple):
    """The constants of a grid's VSCs."""

    bus: Ints
    terminal: Ints
    dc_bus: Ints
    loss_a: Floats
    loss_b: Floats
    loss_c_rectifying: Floats
    loss_c_inverting: Floats
    alone: Bools  # nothing else injects at `terminal`, so its current is that bus's injection


def loss(vsc: VscArrays, current: Value, p: Value) -> tuple[Value, Value]:
    """The loss at an AC current's magnitude, while injecting `p` on the AC side, and its slope by that current."""
    inverting = np.minimum(np.maximum(p / REVERSAL_PU, 0.0), 1.0)
    c = vsc.loss_c_rectifying + inverting * (vsc.loss_c_inverting - vsc.loss_c_rectifying)
    return vsc.loss_a + (vsc.loss_b + c * current) * current, vsc.loss_b + 2 * c * current


def dc_power(vsc: VscArrays, p: Value, q: Value, vm: Value) -> tuple[Value, Value, Value, Value]:
    """The power taken from the DC bus to inject p + jq at a terminal at `vm`, and its derivatives by p, q and vm."""
    apparent = np.maximum(np.hypot(p, q), 1e-30)
    current = apparent / vm
    lost, by_current = loss(vsc, current, p)
    c_by_p = (p > 0) * (p < REVERSAL_PU) * (vsc.loss_c_inverting - vsc.loss_c_rectifying) / REVERSAL_PU
    radial = by_current / (apparent * vm)
    return p + lost, 1 + radial * p + c_by_p * current**2, radial * q, -by_current * current / vm


def with_station_buses(vsc: Vsc, bus: Bus) -> tuple[Vsc, list[Bus]]:
    """Names the inner buses that the converter at `bus` needs and has not named. The grid must take them in."""
    needed = {"filter_bus": bool(vsc.transformer and vsc.reactor), "valve_bus": bool(vsc.transformer or vsc.reactor)}
    names = {key: f"{vsc.name}.{key.removesuffix('_bus')}" for key in needed if needed[key] and not getattr(vsc, key)}
    named = replace(
        vsc, filter_bus=names.get("filter_bus", vsc.filter_bus), valve_bus=names.get("valve_bus", vsc.valve_bus)
    )
    return named, [Bus(name, bus.base_kv) for name in names.values()]


def station_branches(vsc: Vsc) -> list[Branch]:
    """From `bus` inward."""
    middle, branches = _filter_place(vsc), []
    if vsc.transformer:
        branches.append(Branch(vsc.bus, middle, vsc.transformer.real, vsc.transformer.imag, ratio=vsc.ratio))
    if vsc.reactor:
        branches.append(Branch(middle, vsc.terminal, vsc.reactor.real, vsc.reactor.imag))
    return branches


def station_filter(vsc: Vsc) -> Shunt:
    return Shunt(_filter_place(vsc), b=vsc.filter_b)


def vsc_arrays(grid: Grid) -> VscArrays:
    def buses(index: dict[str, int], key: str) -> Ints:
        return np.array([index[getattr(vsc, key)] for vsc in grid.vscs], dtype=np.int64)

    terminal = buses(grid.bus_index, "terminal")
    losses = np.array([(v.loss_a, v.loss_b, v.loss_c_rectifying, v.loss_c_inverting) for v in grid.vscs]).reshape(-1, 4)
    a, b, c_rectifying, c_inverting = np.ascontiguousarray(losses.T)
    bus, dc_bus = buses(grid.bus_index, "bus"), buses(grid.dc_bus_index, "dc_bus")
    return VscArrays(bus, terminal, dc_bus, a, b, c_rectifying, c_inverting, grid.lone_terminals[terminal])


def _filter_place(vsc: Vsc) -> str:
    return vsc.filter_bus or (vsc.terminal if vsc.transformer else vsc.bus)
