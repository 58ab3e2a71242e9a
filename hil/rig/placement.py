"""The `[placement]` table: devices by rule, as the tables that a user would otherwise type."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from hil.errors import InputError, located, suggest
from hil.grid.cover import cover, pmu_sites
from hil.grid.model import Circuits, Grid
from hil.grid.quantity import Quantity, locate
from hil.inputs.tables import Table
from hil.rig.devices.device import EMULATED

Keys = dict[str, Any]

_RULES = ("all", "cover", "redundant")
_NAME_BYTES = 16  # of a station or a channel in C37.118
_MOST_STATIONS = 200  # whose configuration still fits one frame


def _rule_or_buses(given: object) -> str | tuple[str, ...]:
    if isinstance(given, list | tuple) and all(type(bus) in (int, str) for bus in given):
        return tuple(map(str, given))
    if isinstance(given, str) and given.strip().lower() in _RULES:
        return given.strip().lower()
    raise InputError(f"give a list of buses, such as [2, 6, 9], or a rule; {suggest(str(given), _RULES)}")


class PlacementTable(Table):
    pmus: Annotated[str | tuple[str, ...], PlainValidator(_rule_or_buses)]
    per_concentrator: int | None = Field(None, ge=1, le=_MOST_STATIONS)
    front_ends: bool = True
    status: bool = False
    pmu: Keys = Field(default_factory=dict)
    front_end: Keys = Field(default_factory=dict)

    def devices(self, grid: Grid, stated: Mapping[str, Keys]) -> dict[str, Keys]:
        """The placed devices, then the others of `stated`. A stated key of a placed device comes before the rule's."""
        with located("pmus"):
            buses = self._buses(grid)
        placed = {**dict(self._pmus(grid, buses)), **(dict(self._front_ends(grid)) if self.front_ends else {})}
        for name in (name for name, keys in stated.items() if name not in placed and "driver" not in keys):
            raise InputError(f'it places no device "{name}"; {suggest(name, placed)}')
        return {name: _merged(placed.get(name, {}), stated.get(name, {})) for name in {**placed, **stated}}

    def _buses(self, grid: Grid) -> list[int]:
        if isinstance(self.pmus, str):
            found = np.flatnonzero(pmu_sites(grid)) if self.pmus == "all" else cover(grid, _RULES.index(self.pmus))
            return [int(bus) for bus in found]
        buses = [locate(grid, Quantity("V", name)).index for name in dict.fromkeys(self.pmus)]
        for bus in (grid.buses[each] for each in buses if not grid.buses[each].in_service):
            raise InputError(f'bus "{bus.name}" is out of service')
        return buses

    def _pmus(self, grid: Grid, buses: list[int]) -> Iterator[tuple[str, Keys]]:
        ends, stations = _branch_ends(grid.circuits, grid.ac.closed.tolist(), self.status), {}
        for bus in buses:
            name = grid.buses[bus].name
            channels = {"V": f"V:{name}"}
            for number, end in enumerate(ends[name], 1):
                channels[_fitting(f"I {end.replace(':', ' ')}", f"I#{number}")] = f"I:{name}:{end}"
                if self.status:
                    channels[_fitting(f"CB {end.replace(':', ' ')}", f"CB#{number}")] = f"closed:{name}:{end}"
            stations[_fitting(f"pmu{name}", f"pmu#{bus + 1}")] = channels
        if self.per_concentrator is None:
            streams = stations
        else:
            streams = defaultdict(dict)
            for number, (station, channels) in enumerate(stations.items()):
                stream = streams[f"pdc{number // self.per_concentrator + 1}"]
                stream |= {f"{station}/{channel}": quantity for channel, quantity in channels.items()}
        for idcode, (name, channels) in enumerate(streams.items(), 1):
            yield name, {"driver": "c37118", "address": EMULATED, "idcode": idcode, **self.pmu, "channels": channels}

    def _front_ends(self, grid: Grid) -> Iterator[tuple[str, Keys]]:
        ends = _branch_ends(grid.dc_circuits, grid.dc.closed.tolist(), open_too=False)
        for bus in grid.dc_buses:
            channels = {"V": f"Vdc:{bus.name}"}
            channels |= {f"I{number}": f"Idc:{bus.name}:{end}" for number, end in enumerate(ends[bus.name], 1)}
            inverters = [lcc for lcc in grid.lccs if lcc.dc_bus == bus.name and lcc.role == "inverter"]
            if self.status:
                channels |= {f"ICCM{number}": f"iccm:{lcc.name}" for number, lcc in enumerate(inverters, 1)}
            yield f"dc-{bus.name}", {"driver": "serial", "address": EMULATED, **self.front_end, "channels": channels}


def _branch_ends(circuits: Circuits, closed: list[bool], open_too: bool) -> dict[str, list[str]]:
    """For each bus, the far end of each of its branches, with the circuit where there are several."""
    ends = defaultdict(list)
    for (near, far), parallel in circuits.items():
        for circuit, branch in parallel.items():
            if open_too or closed[branch]:
                ends[near].append(far if len(parallel) == 1 else f"{far}:{circuit}")
    return ends


def _fitting(name: str, otherwise: str) -> str:
    return name if name.isascii() and len(name) <= _NAME_BYTES and "/" not in name else otherwise


def _merged(placed: Keys, stated: Keys) -> Keys:
    """Stated channels replace all the placed ones, since a real device has names of its own."""
    both = [key for key in ("emulator", "check") if all(isinstance(each.get(key), dict) for each in (placed, stated))]
    return {**placed, **stated, **{key: placed[key] | stated[key] for key in both}}
