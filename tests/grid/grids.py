"""Grids for tests, and a check of a state against physics that uses none of the product's matrices."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Lcc, Load, Shunt, Vsc
from hil.grid.file import load_grid
from hil.grid.model import Grid
from hil.grid.vsc import with_station_buses
from hil.inputs.bundled import GRIDS
from hil.inputs.toml import read_toml

SIX_BUS = load_grid("six-bus-lcc")


def six_bus_table():
    return read_toml(GRIDS / "six-bus-lcc.toml")


def random_grid(seed, size=8):
    """Three meshed AC islands with taps and phase shifters, around a meshed three-terminal DC network."""
    rng = np.random.default_rng(seed)
    u = rng.uniform
    buses, branches, generators, loads, shunts = [], [], [], [], []
    for island in "abc":
        names = [f"{island}{k}" for k in range(size)]
        buses += [Bus(name, u(200, 400)) for name in names]
        generators.append(Generator(names[0], voltage=u(1.01, 1.04), slack=True, angle_rad=u(-3, 3)))
        for k in range(1, size):
            for far in (rng.integers(max(0, k - 30), k), rng.integers(max(0, k - 30), k)):
                tap = (u(0.98, 1.02), u(-0.02, 0.02)) if u() < 0.2 else (1.0, 0.0)
                branches.append(Branch(names[k], names[far], u(0, 0.005), u(0.01, 0.04), u(0, 0.02), *tap))
            if k % 4 == 0:
                generators.append(Generator(names[k], p=u(0.3, 0.5), voltage=u(1.01, 1.03)))
            elif k % 4 != 2:
                loads.append(Load(names[k], u(0.1, 0.3), u(0, 0.1)))
        shunts.append(Shunt(names[-1], u(0, 0.01), u(-0.1, 0.1)))
    branches.append(Branch("a0", "b0", x=0.1, in_service=False))
    dc_kv = u(200, 500)
    dc_buses = tuple(DcBus(name, dc_kv) for name in ("p", "q", "r", "junction"))
    ends = ("p", "q"), ("q", "junction"), ("junction", "r"), ("r", "p"), ("p", "r")
    holds = ("voltage", u(1.0, 1.1)) if u() < 0.5 else ("angle", u(0.4, 0.5))
    converters = (
        Lcc("one", "rectifier", "a2", "p", 0.5, u(0.01, 0.03), 2, 1.0, "valve", "current", u(0.6, 0.9)),
        Lcc("two", "inverter", "b1", "q", 1.0, u(0.02, 0.1), 1, 0.995, None, "power", u(0.1, 0.4)),
        Lcc("three", "inverter", "c2", "r", 0.9, u(0.02, 0.1), 1, 1.0, None, *holds),
    )
    return Grid(
        "random", u(50, 200), 50.0, (*buses, Bus("valve", dc_kv * u(0.4, 0.6))), tuple(loads), tuple(shunts),
        tuple(generators), tuple(branches), dc_buses, tuple(DcLine(*pair, u(0.005, 0.02)) for pair in ends),
        converters,
    )  # fmt: skip


def with_vscs(grid, *vscs):
    """Adds the converters, and the inner buses of their stations."""
    for vsc in vscs:
        named, inner = with_station_buses(vsc, grid.buses[grid.bus_index[vsc.bus]])
        grid = replace(grid, buses=(*grid.buses, *inner), vscs=(*grid.vscs, named))
    return grid


def random_hybrid_grid(seed):
    """`random_grid`, with a VSC beside its LCCs and a second, meshed DC grid of VSCs that feeds an offshore island."""
    grid, rng = random_grid(seed), np.random.default_rng([seed, 1])
    u = rng.uniform

    def vsc(name, bus, dc_bus, control, **orders):
        transformer, reactor = (complex(u(0, 0.003), u(0.03, 0.1)) * (u() < 0.7) for _ in range(2))
        return Vsc(
            name, bus, dc_bus, control, q=u(-0.1, 0.1), orders_at_valve=u() < 0.5, transformer=transformer,
            ratio=u(0.97, 1.03), filter_b=u(0, 0.09), reactor=reactor, loss_a=u(0, 0.01), loss_b=u(0, 0.003),
            loss_c_rectifying=u(0, 0.003), loss_c_inverting=u(0, 0.004), **orders,
        )  # fmt: skip

    lcc_poles, vsc_poles = rng.integers(1, 3, 2).tolist()
    ends = ("s", "t"), ("t", "u"), ("u", "s"), ("u", "w"), ("w", "hub"), ("hub", "s")
    grid = replace(
        grid,
        buses=(*grid.buses, Bus("platform"), Bus("wind")),
        branches=(*grid.branches, Branch("platform", "wind", 0.005, 0.05, 0.02)),
        generators=(*grid.generators, Generator("wind", u(0.1, 0.6), u(-0.05, 0.05))),
        dc_buses=(
            *(replace(bus, poles=lcc_poles) for bus in grid.dc_buses),
            *(DcBus(name, 320, vsc_poles) for name in ("s", "t", "u", "w", "hub")),
        ),
        dc_lines=(*grid.dc_lines, *(DcLine(*pair, u(0.005, 0.03)) for pair in ends)),
        dc_loads=(Load("hub", u(-0.1, 0.2)), Load("junction", u(0, 0.05))),
    )
    return with_vscs(
        grid,
        vsc("slack", "a5", "s", "voltage" if u() < 0.5 else "droop", vdc=u(0.98, 1.05), droop=u(0.01, 0.1)),
        vsc("droop", "b6", "t", "droop", p=u(-0.3, 0.3), vdc=u(1, 1.02), droop=u(0.05, 0.2), voltage=u(1.01, 1.02)),
        vsc("fixed", "c4", "u", "power", p=u(-0.4, 0.4), voltage=1.0),  # a generator holds that bus
        vsc("offshore", "platform", "w", "power", voltage=u(0.98, 1.02)),
        vsc("tap", "c3", "junction", "power", p=u(-0.1, 0.1)),
    )


def worst_violation(grid, state, added_load=()):
    """The largest error in Kirchhoff's laws, the converter equations and the generators' held voltages, in pu."""
    v = dict(zip(grid.bus_index, state.voltages, strict=True))
    vdc = dict(zip(grid.dc_bus_index, state.dc_voltages, strict=True))
    base_kv = {bus.name: bus.base_kv for bus in grid.buses + grid.dc_buses}
    poles = {bus.name: bus.poles for bus in grid.dc_buses}
    dead = {bus.name for bus in grid.buses if not bus.in_service}
    leaving, dc_leaving, errors = defaultdict(complex, added_load), defaultdict(float), []
    for branch in (b for b in grid.branches if b.in_service and not {b.from_bus, b.to_bus} & dead):
        near, far = v[branch.from_bus] / cmath.rect(branch.ratio, branch.shift_rad), v[branch.to_bus]
        series = (near - far) / complex(branch.r, branch.x)
        leaving[branch.from_bus] += near * (series + 0.5j * branch.b * near).conjugate()
        leaving[branch.to_bus] += far * (0.5j * branch.b * far - series).conjugate()
        for bus, admittance in ((branch.from_bus, branch.from_shunt), (branch.to_bus, branch.to_shunt)):
            leaving[bus] += abs(v[bus]) ** 2 * admittance.conjugate()
    for load in grid.loads:
        leaving[load.bus] += complex(load.p, load.q) * load.in_service
    for shunt in grid.shunts:
        leaving[shunt.bus] += abs(v[shunt.bus]) ** 2 * complex(shunt.g, -shunt.b) * shunt.in_service
    for line in (line for line in grid.dc_lines if line.in_service):
        current = poles[line.to_bus] * (vdc[line.from_bus] - vdc[line.to_bus]) / line.r
        dc_leaving[line.from_bus] += current
        dc_leaving[line.to_bus] -= current
    for load in (load for load in grid.dc_loads if load.in_service):
        dc_leaving[load.bus] += load.p / vdc[load.bus]
    for c, cos, idc in zip(grid.lccs, state.lcc_cos, state.lcc_idc, strict=True):
        sign, vd, x = 1 if c.role == "rectifier" else -1, vdc[c.dc_bus], c.x / poles[c.dc_bus]
        ideal = 3 * math.sqrt(2) / math.pi * c.factor * c.bridges * c.ratio * abs(v[c.bus])
        errors.append(ideal * cos - 3 / math.pi * c.bridges * x * idc - vd)
        drawn = idc * complex(sign * vd, math.sqrt(ideal**2 - vd**2))
        leaving[c.bus] += drawn
        dc_leaving[c.dc_bus] -= sign * idc
        if c.valve_bus:
            source = c.ratio * v[c.bus]
            valve = source - 1j * x * (drawn / source).conjugate()
            errors.append(valve * base_kv[c.dc_bus] / base_kv[c.valve_bus] - v[c.valve_bus])
    for c, power in zip(grid.vscs, state.vsc_power, strict=True):
        v_bus, delivered, taken = through_station(c, v[c.terminal], power)
        errors.append(v_bus - v[c.bus])
        leaving[c.bus] -= delivered
        dc_leaving[c.dc_bus] += taken / vdc[c.dc_bus]
    generators = [g for g in grid.generators if g.in_service and g.bus not in dead]
    for generator in generators:
        leaving[generator.bus] -= complex(generator.p, generator.q)
    for generator in (g for g in generators if g.voltage is not None):
        errors.append(abs(v[generator.bus]) - generator.voltage)
        leaving[generator.bus] = 0 if generator.slack else leaving[generator.bus].real
    return np.abs([*errors, *(leaving[bus] for bus in leaving.keys() - dead), *dc_leaving.values()]).max()


def through_station(vsc, v, power):
    """From the valves outward: the voltage at `bus`, the power delivered there, and that taken from the DC bus."""
    current = (power / v).conjugate()
    c = np.interp(power.real, [0, 1e-4], [vsc.loss_c_rectifying, vsc.loss_c_inverting])
    taken = power.real + vsc.loss_a + vsc.loss_b * abs(current) + c * abs(current) ** 2
    v -= vsc.reactor * current
    current -= 1j * vsc.filter_b * v
    v -= vsc.transformer * current
    return v * (vsc.ratio if vsc.transformer else 1), v * current.conjugate(), taken
