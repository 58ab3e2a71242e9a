"""Size a point-to-point HVDC link from its power alone, and add it to a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from hil.errors import HilError
from hil.grid.elements import Bus, DcBus, DcLine, Lcc, Load, Shunt, Vsc
from hil.grid.model import Grid

# Per-unit figures are on the link's own power.
_USUAL_KV = (80.0, 150.0, 250.0, 320.0, 400.0, 500.0, 800.0)
_MOST_KA = 2.0
_LINE_DROP = 0.02
_BRIDGES = 2
_COMMUTATING_X = 0.15
_ALPHA_RAD = math.radians(15)
_GAMMA_RAD = math.radians(18)
_VSC_IMPEDANCE = 0.003 + 0.18j  # the transformer and half an arm reactor of a modular converter, which has no filter
_VSC_LOSS = (0.002, 0.003, 0.003)


@dataclass(frozen=True, slots=True)
class Link:
    """A monopole that takes `power` from `from_bus`. Each converter shares its name with its DC bus."""

    name: str
    kind: Literal["lcc", "vsc"]
    from_bus: str
    to_bus: str
    power: float
    dc_kv: float | None = None

    @property
    def ends(self) -> tuple[str, str]:
        return f"{self.name}.rectifier", f"{self.name}.inverter"

    @property
    def names(self) -> set[str]:
        """Of all that it adds to a grid."""
        return {*self.ends, *map(_valve_bus, self.ends)}


def with_links(grid: Grid, links: Sequence[Link]) -> Grid:
    lcc_links = [link for link in links if link.kind == "lcc"]
    for link in links:
        if link.kind == "vsc":
            grid = _with_vscs(_with_dc_line(grid, link), link)
    magnitudes = _magnitudes_with(grid, lcc_links) if lcc_links else {}
    for link in lcc_links:
        grid = _with_dc_line(grid, link)
        grid = _with_lcc(grid, link, "rectifier", magnitudes[link.from_bus])
        grid = _with_lcc(grid, link, "inverter", magnitudes[link.to_bus])
    return grid


def _magnitudes_with(grid: Grid, links: Sequence[Link]) -> dict[str, float]:
    """The voltages once the links run. Fully compensated, each is two loads without reactive power."""
    from hil.grid.powerflow import solve_power_flow

    drawn = [Load(link.from_bus, link.power) for link in links]
    given = [Load(link.to_bus, -link.power * (1 - _LINE_DROP)) for link in links]
    try:
        voltages = solve_power_flow(replace(grid, loads=(*grid.loads, *drawn, *given))).state.voltages.tolist()
    except HilError:  # a grid for real devices needs no power flow; whoever needs one is told why there is none
        voltages = [bus.stored or 1.0 for bus in grid.buses]
    return {bus.name: abs(voltage) for bus, voltage in zip(grid.buses, voltages, strict=True)}


def _with_dc_line(grid: Grid, link: Link) -> Grid:
    least_kv = link.power * grid.base_mva / _MOST_KA
    dc_kv = link.dc_kv or next((kv for kv in _USUAL_KV if kv >= least_kv), _USUAL_KV[-1])
    return replace(
        grid,
        dc_buses=(*grid.dc_buses, *(DcBus(name, dc_kv) for name in link.ends)),
        dc_lines=(*grid.dc_lines, DcLine(*link.ends, _LINE_DROP / link.power)),
    )


def _with_lcc(grid: Grid, link: Link, role: Literal["rectifier", "inverter"], magnitude: float) -> Grid:
    """The rectifier's DC bus is at 1 pu, so the current in pu equals the power."""
    name, sending = f"{link.name}.{role}", role == "rectifier"
    bus, vdc, angle_rad = (link.from_bus, 1.0, _ALPHA_RAD) if sending else (link.to_bus, 1 - _LINE_DROP, _GAMMA_RAD)
    ideal = vdc / (math.cos(angle_rad) - _COMMUTATING_X / 2)
    gain = 3 * math.sqrt(2) / math.pi * _BRIDGES
    x = _COMMUTATING_X / 2 * ideal / (3 / math.pi * _BRIDGES * link.power)
    lcc = Lcc(
        name, role, bus, name, ideal / gain / magnitude, x, _BRIDGES, valve_bus=_valve_bus(name),
        control="power" if sending else "angle", order=link.power if sending else angle_rad,
    )  # fmt: skip
    p, q = link.power * vdc, link.power * math.sqrt(ideal**2 - vdc**2)
    loaded = abs(ideal / gain - x * complex(q, p) * gain / ideal)  # the valve bus's base, so that it runs at 1 pu
    dc_kv = grid.dc_buses[grid.dc_bus_index[name]].base_kv
    valve = Bus(_valve_bus(name), dc_kv and float(f"{loaded * dc_kv:.3g}"))
    capacitor = Shunt(bus, b=q / magnitude**2)
    return replace(grid, buses=(*grid.buses, valve), shunts=(*grid.shunts, capacitor), lccs=(*grid.lccs, lcc))


def _with_vscs(grid: Grid, link: Link) -> Grid:
    def station(name: str, bus: str) -> Vsc:
        a, b, c = _VSC_LOSS
        return Vsc(
            name, bus, name, transformer=_VSC_IMPEDANCE / link.power, valve_bus=_valve_bus(name),
            loss_a=a * link.power, loss_b=b, loss_c_rectifying=c / link.power, loss_c_inverting=c / link.power,
        )  # fmt: skip

    sending = replace(station(link.ends[0], link.from_bus), control="power", p=-link.power)
    receiving = replace(station(link.ends[1], link.to_bus), control="voltage")
    valves = (Bus(vsc.terminal, grid.buses[grid.bus_index[vsc.bus]].base_kv) for vsc in (sending, receiving))
    return replace(grid, buses=(*grid.buses, *valves), vscs=(*grid.vscs, sending, receiving))


def _valve_bus(converter: str) -> str:
    return f"{converter}.valve"
