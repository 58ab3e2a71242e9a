"""The steady-state equations of a line-commutated converter, with their derivatives.

Each equation takes numbers or arrays, in per unit. `vdc` and `idc` are positive at both ends of a link, and `cos` is
cos α at a rectifier and cos γ at an inverter. A derivative by a phasor is packed as ∂/∂re + j ∂/∂im.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from hil.grid.arrays import Bools, Floats, Ints
from hil.grid.elements import Branch, Lcc

if TYPE_CHECKING:
    from hil.grid.model import Grid

Value: TypeAlias = Any  # a number, or an array with one for each converter


class LccArrays(NamedTuple):
    """The constants of a grid's converters."""

    bus: Ints  # whose voltage commutates
    terminal: Ints  # where the current is drawn: the valve bus if there is one, else `bus`
    dc_bus: Ints
    sign: Floats  # +1 at a rectifier, -1 at an inverter: sign · idc enters the DC bus
    gain: Floats  # the ideal no-load DC voltage for 1 pu at `bus`
    resistance: Floats  # the commutation drop for 1 pu of idc
    current_gain: Floats  # the AC current at `terminal` for 1 pu of idc
    leakage: Floats  # the reactive power that the branch to the valve bus takes for 1 pu of idc, else 0
    alone: Bools  # nothing else injects at `terminal`, so the current drawn is minus that bus's injection


def voltage_balance(
    gain: Value, resistance: Value, v: Value, cos: Value, vdc: Value, idc: Value
) -> tuple[Value, Value, Value, Value, Value]:
    """Darmis (5a), with `v` the phasor at `bus`: the residual, and its derivatives by v, cos, vdc and idc."""
    vm = np.maximum(np.abs(v), 1e-30)
    return vdc + resistance * idc - gain * vm * cos, -gain * cos * v / vm, -gain * vm, 1.0, resistance


def power_drawn(
    sign: Value, gain: Value, resistance: Value, leakage: Value, vm: Value, cos: Value, idc: Value
) -> tuple[Value, Value, Value, Value]:
    """Darmis (5a) to (5c) solved for the P + jQ drawn at the terminal, and its derivatives by vm, cos and idc.

    `vm` is the magnitude at `bus`. The balances cannot tell leading from lagging; this is the lagging root.
    """
    ideal = gain * vm
    active = ideal * cos - resistance * idc
    reactive = np.sqrt(np.maximum(ideal * ideal - active * active, 1e-12))
    slope = (np.abs(active) < ideal) / reactive  # a solver may pass through a cosine above 1
    each = sign * active + 1j * reactive
    by_active = idc * (sign - 1j * active * slope)
    return (
        idc * (each - 1j * leakage * idc),
        gain * (by_active * cos + 1j * idc * ideal * slope),
        by_active * ideal,
        each - by_active * resistance - 2j * leakage * idc,
    )


def valve_transformer(grid: Grid, converter: Lcc) -> Branch:
    """The branch from a converter's bus to its valve bus."""
    rebase = _dc_base_over_valve_base(grid, converter)
    ratio = 1 / (converter.ratio * rebase)
    return Branch(converter.bus, converter.terminal, x=_reactance(grid, converter) * rebase**2, ratio=ratio)


def lcc_arrays(grid: Grid) -> LccArrays:
    converters = grid.lccs
    terminal = np.array([grid.bus_index[c.terminal] for c in converters], dtype=np.int64)
    bridge_gain = np.array([3 * math.sqrt(2) / math.pi * c.factor * c.bridges for c in converters])
    to_terminal = [1 / _dc_base_over_valve_base(grid, c) if c.valve_bus else c.ratio for c in converters]
    return LccArrays(
        bus=np.array([grid.bus_index[c.bus] for c in converters], dtype=np.int64),
        terminal=terminal,
        dc_bus=np.array([grid.dc_bus_index[c.dc_bus] for c in converters], dtype=np.int64),
        sign=np.array([1.0 if c.role == "rectifier" else -1.0 for c in converters]),
        gain=bridge_gain * np.array([c.ratio for c in converters]),
        resistance=np.array([3 / math.pi * c.bridges * _reactance(grid, c) for c in converters]),
        current_gain=bridge_gain * np.array(to_terminal),
        leakage=bridge_gain**2 * np.array([_reactance(grid, c) if c.valve_bus else 0.0 for c in converters]),
        alone=grid.lone_terminals[terminal],
    )


def _reactance(grid: Grid, converter: Lcc) -> float:
    """The poles work in parallel."""
    return converter.x / grid.dc_buses[grid.dc_bus_index[converter.dc_bus]].poles


def _dc_base_over_valve_base(grid: Grid, converter: Lcc) -> float:
    """Where either base is unknown, the two are taken to be the same."""
    dc_kv = grid.dc_buses[grid.dc_bus_index[converter.dc_bus]].base_kv
    valve_kv = grid.buses[grid.bus_index[converter.terminal]].base_kv
    return dc_kv / valve_kv if dc_kv and valve_kv else 1.0
