"""What can be measured on a grid: how it is spelled, where it is, and its per-unit base."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from hil.errors import InputError, quoted, suggest

if TYPE_CHECKING:
    from hil.grid.model import Grid

Side = Literal["ac", "dc", "converter", "status"]

_KINDS: dict[str, tuple[Side, str]] = {
    "V": ("ac", "V"), "I": ("ac", "A"), "Vm": ("ac", "V"), "Im": ("ac", "A"), "P": ("ac", "W"),
    "Q": ("ac", "var"), "Vdc": ("dc", "V"), "Idc": ("dc", "A"), "Pdc": ("dc", "W"),
    "alpha": ("converter", "rad"), "gamma": ("converter", "rad"), "M": ("converter", ""),
    "closed": ("status", ""), "iccm": ("status", ""),
}  # fmt: skip
_IN_ANY_CASE = {kind.lower(): kind for kind in _KINDS}
_ON_OTHER_SIDE = {
    "V": "Vdc",
    "Vm": "Vdc",
    "I": "Idc",
    "Im": "Idc",
    "P": "Pdc",
    "Vdc": "V",
    "Idc": "I",
    "Pdc": "P",
}


@dataclass(frozen=True, slots=True)
class Quantity:
    kind: str  # "V", "Idc", "alpha" and so on
    at: str  # a bus or a converter
    toward: str | None = None
    circuit: str | None = None

    def __str__(self) -> str:
        return ":".join(filter(None, (self.kind, self.at, self.toward, self.circuit)))

    @property
    def is_phasor(self) -> bool:
        return self.kind in ("V", "I")

    @property
    def side(self) -> Side:
        return _KINDS[self.kind][0]

    @property
    def unit(self) -> str:
        return _KINDS[self.kind][1]


@dataclass(frozen=True, slots=True)
class Location:
    index: int  # of the AC bus, the DC bus or the converter; the VSCs are counted on from the LCCs
    branch: int | None = None  # in Grid.all_branches or Grid.dc_lines
    at_from_end: bool = True


def parse_quantity(text: str) -> Quantity:
    kind, *names = (part.strip() for part in str(text).split(":"))
    if not names:
        raise InputError(f'"{text}" is not a quantity; write one like "V:2", "I:2:1" or "Vdc:d2"')
    kind = _IN_ANY_CASE.get(kind.lower(), kind)
    if kind not in _KINDS:
        raise InputError(f'"{text}": unknown kind of quantity "{kind}"; {suggest(kind, _KINDS)}')
    side, unit = _KINDS[kind]
    if side == "converter" or kind == "iccm":
        forms = ["CONVERTER"]
    elif kind == "closed":
        forms = ["BUS:TOWARD", "BUS:TOWARD:CIRCUIT"]
    else:
        forms = ["BUS"] if unit == "V" else ["BUS", "BUS:TOWARD", "BUS:TOWARD:CIRCUIT"]
    if len(names) not in (form.count(":") + 1 for form in forms) or not all(names):
        raise InputError(f'"{text}": write it as {" or ".join(f"{kind}:{form}" for form in forms)}')
    return Quantity(kind, *names)


def locate(grid: Grid, quantity: Quantity) -> Location:
    try:
        return _location(grid, quantity)
    except InputError as error:  # `located` would spell out the name of every good quantity too
        raise InputError(f'"{quantity}": {error}') from None


def base_of(grid: Grid, quantity: Quantity) -> float:
    """SI units in 1 pu, as a device sees them: AC volts are line to neutral, and powers are of all phases."""
    index = locate(grid, quantity).index
    if quantity.side in ("converter", "status"):
        return 1.0
    base_va = grid.base_mva * 1e6
    if quantity.unit in ("W", "var"):
        return base_va
    bus = grid.buses[index] if quantity.side == "ac" else grid.dc_buses[index]
    if bus.base_kv is None:
        raise InputError(f'"{quantity}": bus "{bus.name}" has no base voltage; give it a "voltage" in the grid')
    if quantity.side == "ac":
        base_v, conductors = bus.base_kv * 1e3 / math.sqrt(3), 3
    else:
        base_v, conductors = bus.base_kv * 1e3, grid.dc_buses[index].poles
    return base_v if quantity.unit == "V" else base_va / (conductors * base_v)


def _location(grid: Grid, quantity: Quantity) -> Location:
    if quantity.side == "converter" or quantity.kind == "iccm":
        return Location(_converter(grid, quantity))
    if quantity.kind == "closed":
        quantity = replace(quantity, kind="I")
    index = _bus(grid, quantity, quantity.at)
    if quantity.toward is None:
        return Location(index)
    branch = _branch(grid, quantity, quantity.toward)
    branches = grid.all_branches if quantity.side == "ac" else grid.dc_lines
    return Location(index, branch, branches[branch].from_bus == quantity.at)


def _bus(grid: Grid, quantity: Quantity, name: str) -> int:
    is_ac = quantity.side == "ac"
    own, other = (grid.bus_index, grid.dc_bus_index) if is_ac else (grid.dc_bus_index, grid.bus_index)
    if name in own:
        return own[name]
    if name not in other:
        raise InputError(f'the grid has no {"bus" if is_ac else "DC bus"} "{name}"; {suggest(name, own)}')
    cause = f'"{name}" is {"a DC" if is_ac else "an AC"} bus'
    if name == quantity.at and (kind := _ON_OTHER_SIDE.get(quantity.kind)):
        raise InputError(f'{cause}; did you mean "{Quantity(kind, name, quantity.toward, quantity.circuit)}"?')
    raise InputError(f"{cause}, and {quantity.kind} is measured on {quantity.side.upper()} buses")


def _branch(grid: Grid, quantity: Quantity, toward: str) -> int:
    circuits, noun = (grid.circuits, "branch") if quantity.side == "ac" else (grid.dc_circuits, "DC line")
    parallel = circuits.get((quantity.at, toward))
    if parallel is None:
        _bus(grid, quantity, toward)
        neighbours = quoted(far for near, far in circuits if near == quantity.at) or "nothing"
        raise InputError(f'no {noun} joins "{quantity.at}" to "{toward}"; it is joined to {neighbours}')
    if quantity.circuit in parallel:
        return parallel[quantity.circuit]
    if quantity.circuit is None and len(parallel) == 1:
        return next(iter(parallel.values()))
    choices = quoted(str(Quantity(quantity.kind, quantity.at, toward, circuit)) for circuit in parallel)
    if quantity.circuit is None:
        raise InputError(f"{len(parallel)} circuits run in parallel here; choose from {choices}")
    raise InputError(f'there is no circuit "{quantity.circuit}" here; choose from {choices}')


def _converter(grid: Grid, quantity: Quantity) -> int:
    name = quantity.at
    if name in grid.vsc_index:
        if quantity.kind != "M":
            raise InputError(f'"{name}" is a VSC, and only an LCC has {quantity.kind}')
        return len(grid.lccs) + grid.vsc_index[name]
    if name not in grid.lcc_index:
        raise InputError(f'the grid has no converter "{name}"; {suggest(name, [*grid.lcc_index, *grid.vsc_index])}')
    converter = grid.lccs[grid.lcc_index[name]]
    if quantity.kind not in ("M", "iccm", converter.angle_name):
        raise InputError(f'its role is {converter.role}, so its angle is "{converter.angle_name}:{name}"')
    return grid.lcc_index[name]
