"""Grids with their true states and measurement sets, for the estimation tests."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from hil.estimation import make_estimator
from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Lcc, Load
from hil.grid.file import load_grid
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap, State
from hil.papers.darmis import DC, Z2

BENCH = [*Z2, *DC, "Idc:d3:d2"]


@dataclass(frozen=True)
class Case:
    grid: Grid
    truth: State
    names: list[str]
    ac_share: float = 1e-3 / 3
    dc_share: float = 1e-3

    @cached_property
    def measured(self):
        return QuantityMap(self.grid, [parse_quantity(name) for name in self.names])

    @cached_property
    def is_phasor(self):
        return np.array([quantity.is_phasor for quantity in self.measured.quantities])

    @cached_property
    def exact(self):
        return self.measured.evaluate(self.truth)

    @cached_property
    def sigma(self):
        return self.sigma_of(self.exact)

    def sigma_of(self, values):
        return np.where(self.is_phasor, self.ac_share, self.dc_share) * np.maximum(np.abs(values), 0.01)

    def noisy(self, rng):
        real, imaginary = rng.normal(size=(2, len(self.names)))
        return self.exact + self.sigma * (real + 1j * imaginary * self.is_phasor)

    def estimator(self, **options):
        return make_estimator("constrained", self.grid, self.names, self.sigma, **options)

    def rows(self, names):
        return [self.names.index(name) for name in names]

    def turned(self, rng):
        """With each island at an angle of its own."""
        turns = np.exp(2j * np.pi * rng.random(len(self.grid.islands)))[self.grid.ac.island_of]
        return replace(self, truth=replace(self.truth, voltages=self.truth.voltages * turns))

    def error(self, estimate):
        """The largest among the states that were estimated."""
        return np.nanmax(np.abs(estimate.state.vector() - self.truth.vector()), initial=0)


@cache
def _six_bus():
    grid = load_grid("six-bus-lcc")
    return grid, solve_power_flow(grid).state


def six_bus(names=BENCH, **shares):
    return Case(*_six_bus(), list(names), **shares)


def solved(grid, names):
    return Case(grid, solve_power_flow(grid).state, names)


def random_case(rng, islands=2, buses=5, links=1, shortest=1e-2):
    """Meshed islands and links of every kind of terminal, with every quantity that the method takes."""
    names = [[f"{island}.{k}" for k in range(buses)] for island in range(islands)]
    branches, loads, generators, valves, dc_buses, dc_lines, converters = [], [], [], [], [], [], []
    for own in names:
        pairs = {(int(rng.integers(max(0, k - 4), k)), k) for k in range(1, buses)}
        pairs |= {(k - 2, k) for k in range(2, buses) if rng.random() < 0.3}
        for a, b in sorted(pairs):
            x = np.exp(rng.uniform(np.log(shortest), np.log(0.04)))
            branches.append(Branch(own[a], own[b], r=x * rng.uniform(0, 0.2), x=x, b=x * rng.integers(2)))
        generators.append(Generator(own[0], voltage=1.03, slack=True))
        generators += [Generator(name, p=0.3, voltage=1.02) for name in own[8::8]]
        loads += [Load(name, rng.uniform(0, 0.12), 0.02) for name in own[1:] if rng.random() < 0.7]
    for link in range(links):
        ends = (("rectifier", "current", rng.uniform(0.3, 0.7)), ("inverter", "angle", 0.3))
        for side, (role, control, order) in enumerate(ends):
            name, bus = f"{role}{link}", names[(link + side) % islands][rng.integers(1, buses)]
            valve = f"valve-{name}" if rng.random() < 0.5 else None
            valves += [Bus(valve)] if valve else []
            dc_buses.append(DcBus(f"dc-{name}"))
            ratio = 0.8 - 0.06 * side
            converters.append(
                Lcc(name, role, bus, f"dc-{name}", ratio, 0.06, valve_bus=valve, control=control, order=order)
            )
        dc_lines.append(DcLine(dc_buses[-2].name, dc_buses[-1].name, r=0.002))
    grid = Grid(
        "random", buses=(*(Bus(name) for own in names for name in own), *valves), loads=tuple(loads),
        generators=tuple(generators), branches=tuple(branches), dc_buses=tuple(dc_buses),
        dc_lines=tuple(dc_lines), lccs=tuple(converters),
    )  # fmt: skip
    quantities = [f"{kind}:{bus.name}" for bus in grid.buses for kind in ("V", "I")]
    quantities += [f"I:{a}:{b}" for a, b in grid.circuits]
    quantities += [f"{kind}:{bus.name}" for bus in dc_buses for kind in ("Vdc", "Pdc")]
    quantities += [f"{kind}:{a}:{b}" for a, b in grid.dc_circuits for kind in ("Idc", "Pdc")]
    quantities += [f"{converter.angle_name}:{converter.name}" for converter in converters]
    return solved(grid, quantities).turned(rng)
