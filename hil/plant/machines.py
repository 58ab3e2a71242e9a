"""Classical machines: their constants, what they settle to, and the grid with a bus for each one's EMF."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hil.grid.arrays import Bools, Complexes, Floats
from hil.grid.elements import Branch, Bus, Generator, Machine
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.model import Grid
from hil.grid.state import State

_INERTIA_S = 5.0
_TRANSIENT_X = 0.3
_DAMPING_PER_INERTIA_S = 2.0  # every swing then decays as exp(-t / 2 s)
_RATING_PER_OUTPUT = 1.5
_UNTIED_X = 1e30


def generator_outputs(equations: FlowEquations, schedule: Schedule, state: State) -> Complexes:
    """In a power flow. What a bus adds to its schedule is shared by rating, or else by scheduled power."""
    grid, generators = equations.grid, equations.grid.generators
    added = equations.blocks(equations.balances(equations.variables(state), schedule))
    bus = np.array([grid.bus_index[each.bus] for each in generators], dtype=np.int64)
    sizes = np.array(
        [each.in_service * ((each.machine and each.machine.rating) or max(abs(each.p), 1)) for each in generators]
    )

    def shared(amounts: Floats, takers: list[bool]) -> Floats:
        weights = sizes * takers
        shares: Floats = amounts[bus] * weights / np.maximum(np.bincount(bus, weights)[bus], 1e-30)
        return shares

    p = shared(added.angle, [each.slack for each in generators])
    q = shared(added.magnitude, [each.voltage is not None for each in generators])
    outputs: Complexes = np.array([each.in_service * complex(each.p, each.q) for each in generators]) + p + 1j * q
    return outputs


class Machines:
    """The generators that swing, in per unit on the grid's base, with angles in radians and time in seconds.

    An island that a VSC forms has none: its generators are taken to be behind converters too.
    """

    def __init__(self, grid: Grid, outputs: Complexes, swing: bool) -> None:
        running = {
            k: island
            for k, each in enumerate(grid.generators)
            if each.in_service and (island := int(grid.ac.island_of[grid.bus_index[each.bus]])) >= 0
        }
        slacked = {island for k, island in running.items() if grid.generators[k].slack}
        found = {k: m for k, at in running.items() if swing and at in slacked and (m := grid.generators[k].machine)}
        self.generator = np.array(list(found), dtype=np.int64)
        self.bus = np.array([grid.bus_index[grid.generators[k].bus] for k in found], dtype=np.int64)
        self.island = grid.ac.island_of[self.bus]
        self.inner = len(grid.buses) + np.arange(len(found))  # the buses of their EMFs
        constants = np.array([_constants(machine, abs(outputs[k])) for k, machine in found.items()]).reshape(-1, 3)
        nominal_rad_s = math.tau * (grid.frequency_hz or 0)
        self.reactance, self.mass, self.damping = (constants / [1, nominal_rad_s, nominal_rad_s]).T

    def running(self, grid: Grid) -> Bools:
        return np.array([grid.generators[k].in_service for k in self.generator], dtype=bool)

    def emfs(self, state: State, outputs: Complexes) -> Complexes:
        v = state.voltages[self.bus]
        emfs: Complexes = v + 1j * self.reactance * (outputs[self.generator] / np.where(v, v, 1)).conj()
        return emfs

    def behind_reactances(self, grid: Grid, held: Mapping[int, float], *, frozen: bool) -> Grid:
        """The grid's own buses, then the EMFs' and an anchor for each island. `held` are the voltages of dips.

        An EMF's bus is a slack if the rotors are `frozen`. Otherwise its angle is free, and the anchor is the slack
        that the equations want in every island, tied on too weakly to carry any power.
        """
        swinging = set(self.generator.tolist())
        generators = [each for k, each in enumerate(grid.generators) if k not in swinging]
        generators += [Generator(grid.buses[bus].name, voltage=voltage) for bus, voltage in held.items()]
        buses, branches, anchors = list(grid.buses), list(grid.branches), dict[int, str]()
        for k, (bus, on) in enumerate(zip(self.bus, self.running(grid).tolist(), strict=True)):
            name = f"{grid.buses[bus].name}: machine {k + 1}"
            buses.append(Bus(name, in_service=on))
            branches.append(Branch(name, grid.buses[bus].name, x=self.reactance[k]))
            generators.append(Generator(name, voltage=1.0, slack=frozen, in_service=on))
            if on:
                anchors.setdefault(int(self.island[k]), name)
        for island in np.unique(self.island).tolist():
            buses.append(Bus(name := f"anchor: {island}", in_service=island in anchors))
            generators.append(Generator(name, voltage=1.0, slack=True, in_service=island in anchors))
            if island in anchors:
                branches.append(Branch(name, anchors[island], x=_UNTIED_X))
        # A VSC leaves a bus's voltage to its generator, as it does in the power flow.
        regulated = {each.bus for each in grid.generators if each.in_service and each.voltage is not None}
        vscs = tuple(replace(vsc, voltage=None) if vsc.bus in regulated else vsc for vsc in grid.vscs)
        return replace(grid, buses=tuple(buses), branches=tuple(branches), generators=tuple(generators), vscs=vscs)


def _constants(machine: Machine, output: float) -> tuple[float, float, float]:
    """The transient reactance, 2H and D on the grid's base. Case files often rate every machine at 100 MVA."""
    rating = machine.rating
    if not rating or (rating < output and not machine.inertia_s):
        rating = max(_RATING_PER_OUTPUT * output, 1.0)
    inertia_s = machine.inertia_s or _INERTIA_S
    damping = _DAMPING_PER_INERTIA_S * inertia_s if machine.damping is None else machine.damping
    return (machine.transient_x or _TRANSIENT_X) / rating, 2 * inertia_s * rating, damping * rating
