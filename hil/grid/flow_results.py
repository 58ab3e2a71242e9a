"""What each generator and converter does in a solved power flow. In per unit and degrees, ready for JSON."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from hil.errors import quoted
from hil.grid.elements import Generator
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.lcc import power_drawn
from hil.grid.powerflow import PowerFlow
from hil.grid.quantity import Quantity
from hil.grid.state import QuantityMap, state_values
from hil.grid.vsc import dc_power

Record = dict[str, Any]

_PAST_LIMIT_PU = 1e-6
_USUAL_PU = (0.7, 1.3)


def flow_results(equations: FlowEquations, schedule: Schedule, flow: PowerFlow) -> Record:
    grid = equations.grid
    converters = _lccs(equations, flow) | _vscs(equations, flow)
    generators = _generators(equations, schedule, flow)
    values = state_values(grid, flow.state)
    return {
        "converged": True,
        "iterations": flow.iterations,
        "values": values,
        "rejected": [],
        "warnings": [
            *grid.warnings,
            *_orders_not_held(equations, flow),
            *_limits_passed(generators),
            *_odd_voltages(values),
        ],
        "base_mva": grid.base_mva,
        "converters": converters,
        "generators": generators,
    }


def _lccs(equations: FlowEquations, flow: PowerFlow) -> dict[str, Record]:
    grid, lcc, state = equations.grid, equations.grid.lcc, flow.state
    vm, angles_deg = abs(state.voltages[lcc.bus]), np.degrees(np.arccos(state.lcc_cos.clip(-1, 1)))
    drawn = power_drawn(lcc.sign, lcc.gain, lcc.resistance, 0.0, vm, state.lcc_cos, state.lcc_idc)[0]
    return {
        converter.name: {
            "kind": "lcc",
            "bus": converter.bus,
            "dc_bus": converter.dc_bus,
            "p": -drawn[k].real,
            "q": -drawn[k].imag,
            "p_dc": drawn[k].real,
            "loss": 0.0,
            converter.angle_name: angles_deg[k],
            "mode": ("alpha-min" if lcc.sign[k] > 0 else "current") if flow.limited[k] else converter.control,
            "iccm": bool(flow.iccm[k]),
        }
        for k, converter in enumerate(grid.lccs)
    }


def _vscs(equations: FlowEquations, flow: PowerFlow) -> dict[str, Record]:
    grid, vscs, x = equations.grid, equations.vscs, equations.blocks(equations.variables(flow.state))
    delivered, taken = vscs.delivered(x), dc_power(grid.vsc, x.p, x.q, x.magnitude[grid.vsc.terminal])[0]
    ratios = QuantityMap(grid, [Quantity("M", converter.name) for converter in grid.vscs]).evaluate(flow.state).real
    return {
        converter.name: {
            "kind": "vsc",
            "bus": converter.bus,
            "dc_bus": converter.dc_bus,
            "p": delivered[k].real,
            "q": delivered[k].imag,
            "p_dc": -taken[k],
            "loss": taken[k] - delivered[k].real,
            "M": ratios[k],
            "mode": "grid-forming" if vscs.forms_grid[k] else converter.control,
            "ac_mode": "voltage" if vscs.holds_ac_voltage[k] else "q",
        }
        for k, converter in enumerate(grid.vscs)
    }


def _generators(equations: FlowEquations, schedule: Schedule, flow: PowerFlow) -> list[Record]:
    grid = equations.grid
    added = equations.blocks(equations.balances(equations.variables(flow.state), schedule, flow.limited))
    by_bus: dict[int, list[Generator]] = defaultdict(list)
    for generator in grid.generators:
        by_bus[grid.bus_index[generator.bus]].append(generator)
    records = []
    for bus, units in by_bus.items():
        running = [(n, unit) for n, unit in enumerate(units, 1) if unit.in_service and grid.buses[bus].in_service]
        holding = [unit for _, unit in running if unit.voltage is not None]
        shares = iter(_shared(added.magnitude[bus] + sum(unit.q for unit in holding), holding))
        for number, unit in running:
            slack = unit.slack and unit.voltage is not None
            q = unit.q if unit.voltage is None else next(shares)
            records.append(
                {
                    "bus": unit.bus,
                    "unit": unit.unit or str(number),
                    "mode": "slack" if slack else "power" if unit.voltage is None else "voltage",
                    "p": unit.p + (added.angle[bus] / sum(each.slack for each in holding) if slack else 0),
                    "q": q,
                    "q_limit_passed": _limit_passed(unit, q),
                }
            )
    return records


def _shared(q: float, units: list[Generator]) -> list[float]:
    """Each at the same point of its range, as in MATPOWER; equally where a range is open."""
    lows = [-math.inf if unit.q_min is None else unit.q_min for unit in units]
    ranges = [math.inf if unit.q_max is None else unit.q_max - low for unit, low in zip(units, lows, strict=True)]
    if not 0 < sum(ranges) < math.inf:
        return [q / len(units) for _ in units]
    return [low + (q - sum(lows)) * size / sum(ranges) for low, size in zip(lows, ranges, strict=True)]


def _limit_passed(unit: Generator, q: float) -> float | None:
    if unit.q_max is not None and q > unit.q_max + _PAST_LIMIT_PU:
        return unit.q_max
    return unit.q_min if unit.q_min is not None and q < unit.q_min - _PAST_LIMIT_PU else None


def _limits_passed(generators: list[Record]) -> list[str]:
    buses = dict.fromkeys(record["bus"] for record in generators if record["q_limit_passed"] is not None)
    where = f"{'bus' if len(buses) == 1 else 'buses'} {quoted(buses)}"
    return [f"generators pass their reactive limits, which are not enforced, at {where}"] if buses else []


def _orders_not_held(equations: FlowEquations, flow: PowerFlow) -> list[str]:
    grid, vscs = equations.grid, equations.vscs
    notes = [
        f'rectifier "{lcc.name}" is at its least firing angle and falls short of its order'
        for lcc, limited in zip(grid.lccs, flow.limited, strict=True)
        if limited and lcc.role == "rectifier"
    ]
    for vsc, forms_grid, holds in zip(grid.vscs, vscs.forms_grid, vscs.holds_ac_voltage, strict=True):
        if forms_grid and (vsc.p or vsc.control == "droop"):
            notes.append(f'converter "{vsc.name}" balances an AC island that has no slack, in place of its order')
        if vsc.voltage is not None and not holds:
            notes.append(f'converter "{vsc.name}" holds its q, as another source holds the voltage of bus "{vsc.bus}"')
    return notes


def _odd_voltages(values: Record) -> list[str]:
    sizes = {
        name: value[0] if name[:2] == "V:" else value for name, value in values.items() if name[0] == "V" and value
    }
    odd = [name for name, size in sizes.items() if size and not _USUAL_PU[0] <= size <= _USUAL_PU[1]]
    return [f"far from 1 pu: {quoted(odd, 6)}; check base voltages, set points and units"] if odd else []
