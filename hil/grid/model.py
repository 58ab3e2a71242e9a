"""A grid in per unit, with the lookups and matrices that follow from it, each worked out once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from hil.grid.arrays import Bools, Ints
from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Lcc, Load, Shunt, Vsc
from hil.grid.lcc import LccArrays, lcc_arrays, valve_transformer
from hil.grid.network import Network, ac_network, dc_network
from hil.grid.vsc import VscArrays, station_branches, vsc_arrays

# The two ends' names -> circuit id -> position. Both orders of the ends are keys.
Circuits = dict[tuple[str, str], dict[str, int]]


@dataclass(frozen=True, repr=False)
class Grid:
    """Every array that belongs to a grid follows the order of its tuples."""

    name: str
    base_mva: float = 100.0
    frequency_hz: float | None = None
    buses: tuple[Bus, ...] = ()
    loads: tuple[Load, ...] = ()
    shunts: tuple[Shunt, ...] = ()
    generators: tuple[Generator, ...] = ()
    branches: tuple[Branch, ...] = ()
    dc_buses: tuple[DcBus, ...] = ()
    dc_lines: tuple[DcLine, ...] = ()
    lccs: tuple[Lcc, ...] = ()
    vscs: tuple[Vsc, ...] = ()
    dc_loads: tuple[Load, ...] = ()
    warnings: tuple[str, ...] = field(default=(), compare=False)  # what its file holds that is not modelled

    def __repr__(self) -> str:
        return f"<Grid {self.name}: {len(self.buses)} AC and {len(self.dc_buses)} DC buses>"

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # without the caches

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {bus.name: index for index, bus in enumerate(self.buses)}

    @cached_property
    def dc_bus_index(self) -> dict[str, int]:
        return {bus.name: index for index, bus in enumerate(self.dc_buses)}

    @cached_property
    def lcc_index(self) -> dict[str, int]:
        return {converter.name: index for index, converter in enumerate(self.lccs)}

    @cached_property
    def vsc_index(self) -> dict[str, int]:
        return {converter.name: index for index, converter in enumerate(self.vscs)}

    @cached_property
    def all_branches(self) -> tuple[Branch, ...]:
        """`branches`, then the transformer of each LCC that has a valve bus, then the branches of the VSC stations."""
        valves = (valve_transformer(self, lcc) for lcc in self.lccs if lcc.valve_bus)
        return (*self.branches, *valves, *(branch for vsc in self.vscs for branch in station_branches(vsc)))

    @cached_property
    def circuits(self) -> Circuits:
        """Positions in `all_branches`."""
        return _circuits(self.all_branches)

    @cached_property
    def dc_circuits(self) -> Circuits:
        return _circuits(self.dc_lines)

    @cached_property
    def ac(self) -> Network:
        """The AC network over `all_branches`: its admittances and its islands."""
        return ac_network(self)

    @cached_property
    def dc(self) -> Network:
        return dc_network(self)

    @cached_property
    def lcc(self) -> LccArrays:
        return lcc_arrays(self)

    @cached_property
    def vsc(self) -> VscArrays:
        return vsc_arrays(self)

    @cached_property
    def islands(self) -> tuple[Ints, ...]:
        """The buses of each AC island. `ac.island_of` is the inverse."""
        order = np.argsort(self.ac.island_of, kind="stable")
        starts = np.searchsorted(self.ac.island_of[order], np.arange(self.ac.island_count))
        return tuple(np.split(order, starts)[1:])

    @cached_property
    def source_buses(self) -> Ints:
        """Of each generator in service, and each VSC."""
        names = [each.bus for each in self.generators if each.in_service] + [each.bus for each in self.vscs]
        return np.array([self.bus_index[name] for name in names], dtype=np.int64)

    @cached_property
    def passive_buses(self) -> Bools:
        """Where nothing but a converter can inject. A grid with no load or generator does not say."""
        fed = {load.bus for load in self.loads} | {generator.bus for generator in self.generators}
        valves = {lcc.valve_bus for lcc in self.lccs} | {b for v in self.vscs for b in (v.filter_bus, v.valve_bus)}

        def is_passive(bus: Bus) -> bool:
            if bus.zero_injection is not None and bus.name not in valves:
                return bus.zero_injection
            return bus.name in valves or (bool(fed) and bus.name not in fed)

        return np.array([bus.in_service and is_passive(bus) for bus in self.buses], dtype=bool)

    @cached_property
    def lone_terminals(self) -> Bools:
        """Where one converter injects, and nothing else."""
        return self._passive_with(converters=1)

    @cached_property
    def zero_injections(self) -> Bools:
        """For each AC bus, whether the grid declares that no current is injected there."""
        return self._passive_with(converters=0)

    @cached_property
    def dc_passive_buses(self) -> Bools:
        """Where nothing but a converter can inject. A grid with no converter at all does not say."""
        mask = np.full(len(self.dc_buses), bool(self.lccs or self.vscs))
        mask[[self.dc_bus_index[load.bus] for load in self.dc_loads]] = False
        return mask

    @cached_property
    def dc_zero_injections(self) -> Bools:
        mask = self.dc_passive_buses.copy()
        mask[self.lcc.dc_bus] = mask[self.vsc.dc_bus] = False
        return mask

    def _passive_with(self, converters: int) -> Bools:
        terminals = [self.bus_index[converter.terminal] for converter in self.lccs + self.vscs]
        counts = np.bincount(np.array(terminals, dtype=np.int64), minlength=len(self.buses))
        mask: Bools = self.passive_buses & (counts == converters)
        return mask


def _circuits(branches: Sequence[Branch | DcLine]) -> Circuits:
    circuits: Circuits = {}
    for position, branch in enumerate(branches):
        parallel = circuits.setdefault((branch.from_bus, branch.to_bus), {})
        circuits[branch.to_bus, branch.from_bus] = parallel
        parallel[branch.circuit or str(len(parallel) + 1)] = position
    return circuits
