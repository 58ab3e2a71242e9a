"""Grids for tests, and a check of a state against physics that uses none of the product's matrices."""

import cmath
import math
from collections import defaultdict

import numpy as np

from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Lcc, Load, Shunt
from hil.grid.file import load_grid
from hil.grid.model import Grid
from hil.inputs.bundled import GRIDS
from hil.inputs.tables import read_toml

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


def worst_violation(grid, state, added_load=()):
    """The largest error in Kirchhoff's laws, the converter equations and the held voltages, in pu."""
    v = dict(zip(grid.bus_index, state.voltages, strict=True))
    vdc = dict(zip(grid.dc_bus_index, state.dc_voltages, strict=True))
    base_kv = {bus.name: bus.base_kv for bus in grid.buses + grid.dc_buses}
    leaving, dc_leaving, errors = defaultdict(complex, added_load), defaultdict(float), []
    for branch in (branch for branch in grid.branches if branch.in_service):
        near, far = v[branch.from_bus] / cmath.rect(branch.ratio, branch.shift_rad), v[branch.to_bus]
        series = (near - far) / complex(branch.r, branch.x)
        leaving[branch.from_bus] += near * (series + 0.5j * branch.b * near).conjugate()
        leaving[branch.to_bus] += far * (0.5j * branch.b * far - series).conjugate()
    for load in grid.loads:
        leaving[load.bus] += complex(load.p, load.q)
    for shunt in grid.shunts:
        leaving[shunt.bus] += abs(v[shunt.bus]) ** 2 * complex(shunt.g, -shunt.b)
    for line in grid.dc_lines:
        dc_leaving[line.from_bus] += (vdc[line.from_bus] - vdc[line.to_bus]) / line.r
        dc_leaving[line.to_bus] -= (vdc[line.from_bus] - vdc[line.to_bus]) / line.r
    for c, cos, idc in zip(grid.lccs, state.lcc_cos, state.lcc_idc, strict=True):
        sign, vd = 1 if c.role == "rectifier" else -1, vdc[c.dc_bus]
        ideal = 3 * math.sqrt(2) / math.pi * c.factor * c.bridges * c.ratio * abs(v[c.bus])
        errors.append(ideal * cos - 3 / math.pi * c.bridges * c.x * idc - vd)
        drawn = idc * complex(sign * vd, math.sqrt(ideal**2 - vd**2))
        leaving[c.bus] += drawn
        dc_leaving[c.dc_bus] -= sign * idc
        if c.valve_bus:
            source = c.ratio * v[c.bus]
            valve = source - 1j * c.x * (drawn / source).conjugate()
            errors.append(valve * base_kv[c.dc_bus] / base_kv[c.valve_bus] - v[c.valve_bus])
    for generator in grid.generators:
        errors.append(abs(v[generator.bus]) - generator.voltage)
        leaving[generator.bus] = 0 if generator.slack else leaving[generator.bus].real - generator.p
    return np.abs([*errors, *leaving.values(), *dc_leaving.values()]).max()
