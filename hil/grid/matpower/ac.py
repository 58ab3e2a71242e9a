"""Turn the bus, gen, branch and dcline tables into a grid, as MATPOWER's power flow understands them."""

import math
from itertools import repeat
from typing import NamedTuple

import numpy as np

from hil.errors import quoted
from hil.grid.arrays import Bools, Floats, Ints
from hil.grid.elements import Branch, Bus, Generator, Load, Machine, Shunt
from hil.grid.matpower.tables import Case, Table
from hil.grid.model import Grid

_BUS = "bus_i type Pd Qd Gs Bs area Vm Va baseKV"
_GEN = "bus Pg Qg Qmax Qmin Vg mBase status"
_BRANCH = "fbus tbus r x b rateA rateB rateC ratio angle status"
_DCLINE = "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1"
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
_BUS_TYPES = {_PQ: "PQ", _PV: "PV", _REFERENCE: "reference", _ISOLATED: "isolated"}
STATUSES = {0: "out of service", 1: "in service"}


class _Source(NamedTuple):
    """A generator or one end of a dcline, before its bus's type has had its say."""

    bus: int
    p: float
    q: float
    voltage: float
    in_service: bool
    q_min: float
    q_max: float
    machine: Machine | None


def ac_grid(case: Case, name: str) -> Grid:
    reader = _Reader(case)
    generators, branches = reader.generators(), reader.branches()
    return Grid(
        name=name,
        base_mva=reader.base_mva,
        buses=reader.buses(),
        loads=tuple(Load(*row) for row in reader.at_buses("Pd", "Qd")),
        shunts=tuple(Shunt(*row) for row in reader.at_buses("Gs", "Bs")),
        generators=generators,
        branches=branches,
        warnings=tuple(reader.warnings),
    )


class _Reader:
    def __init__(self, case: Case) -> None:
        self._case, self._bus = case, case.table("bus", _BUS)
        if not len(self._bus):
            raise case.error("bus", "has no rows")
        self.base_mva = case.base_mva("baseMVA")
        self._numbers = self._bus.numbers("bus_i")
        self._names = [str(number) for number in self._numbers.tolist()]
        self._types = self._bus.codes("type", _BUS_TYPES)
        self._live: Bools = self._types != _ISOLATED
        self._angles_rad = np.radians(self._bus["Va"])
        self.warnings: list[str] = []

    def buses(self) -> tuple[Bus, ...]:
        bus = self._bus
        bus.require(bus["baseKV"] >= 0, "baseKV", "it must be positive, or 0 if it is not known")
        stored = bus["Vm"].clip(min=0) * np.exp(1j * self._angles_rad)
        rows = zip(self._names, bus["baseKV"].tolist(), self._live.tolist(), stored.tolist(), strict=True)
        return tuple(Bus(name, kv or None, in_service=live, stored=v or None) for name, kv, live, v in rows)

    def at_buses(self, real: str, imaginary: str) -> list[tuple[str, float, float, bool]]:
        rows = zip(
            self._names, self._pu(self._bus[real]), self._pu(self._bus[imaginary]), self._live.tolist(), strict=True
        )
        return [row for row in rows if row[1] or row[2]]

    def branches(self) -> tuple[Branch, ...]:
        table = self._case.table("branch", _BRANCH)
        start, end = self._ends(table)
        closed = table.codes("status", STATUSES) == 1
        sound = np.hypot(table["r"], table["x"]) > 1e-15
        table.require(sound | ~closed, "x", "a branch needs an impedance; give it one, or merge its two buses")
        table.require(table["ratio"] >= 0, "ratio", "it must be positive, or 0 for a line")
        if not sound.all():
            self.warnings.append(f"open branches with no impedance are left out: {self._spans(start, end, ~sound)}")
        names, ratio = np.array(self._names, dtype=object), np.where(table["ratio"] == 0, 1, table["ratio"])
        columns = (names[start], names[end], table["r"], table["x"], table["b"], ratio, np.radians(table["angle"]))
        circuits = repeat(None)
        return tuple(map(Branch, *(each[sound].tolist() for each in columns), circuits, closed[sound].tolist()))

    def generators(self) -> tuple[Generator, ...]:
        types = self._types.copy()
        terminals = self._dcline_ends() if "dcline" in self._case.fields else []
        types[[end.bus for end in terminals if types[end.bus] == _PQ]] = _PV
        sources = self._machines(types) + terminals
        held = self._held_voltages([each for each in sources if each.in_service and types[each.bus] != _PQ])
        references = self._references(types, held)
        generators = []
        for bus, p, q, voltage, in_service, q_min, q_max, machine in sources:
            slack = in_service and bus in references
            if slack:
                references.remove(bus)  # the first generator there takes up the balance
            generators.append(
                Generator(
                    self._names[bus],
                    p,
                    q,
                    voltage=None if types[bus] == _PQ or voltage <= 0 else held.get(bus, voltage),
                    slack=slack,
                    angle_rad=float(self._angles_rad[bus]) if slack else 0.0,
                    in_service=in_service,
                    q_min=q_min if math.isfinite(q_min) else None,
                    q_max=q_max if math.isfinite(q_max) else None,
                    machine=machine,
                )
            )
        return tuple(generators)

    def _machines(self, types: Ints) -> list[_Source]:
        gen = self._case.table("gen", _GEN)
        bus = gen.rows_among(self._numbers, "bus", "bus")
        live = (gen["status"] > 0) & self._live[bus]
        gen.require((gen["Vg"] > 0) | ~live | (types[bus] == _PQ), "Vg", "a held voltage must be positive")
        machines = [Machine(rating if 0 < rating < math.inf else None) for rating in self._pu(gen.limits("mBase"))]
        p, q, q_min, q_max = map(self._pu, (gen["Pg"], gen["Qg"], gen.limits("Qmin"), gen.limits("Qmax")))
        return list(map(_Source, bus.tolist(), p, q, gen["Vg"].tolist(), live.tolist(), q_min, q_max, machines))

    def _dcline_ends(self) -> list[_Source]:
        """As MATPOWER's toggle_dcline: the power received follows from the losses, whatever Pt says."""
        line = self._case.table("dcline", _DCLINE)
        start, end = self._ends(line)
        live = (line["status"] > 0) & self._live[start] & self._live[end]
        received_mw = line["Pf"] - line["loss0"] - line["loss1"] * line["Pf"]
        sources: list[_Source] = []
        for side, bus, p_mw in (("f", start, -line["Pf"]), ("t", end, received_mw)):
            line.require((line[f"V{side}"] > 0) | ~live, f"V{side}", "a held voltage must be positive")
            powers = (p_mw, line[f"Q{side}"], line.limits(f"Qmin{side.upper()}"), line.limits(f"Qmax{side.upper()}"))
            rows = zip(
                bus[live].tolist(), line[f"V{side}"][live].tolist(), *(self._pu(x[live]) for x in powers), strict=True
            )
            sources += [_Source(at, p, q, v, True, q_min, q_max, None) for at, v, p, q, q_min, q_max in rows]
        if live.any():
            self.warnings.append(
                f"a dcline is two injections that hold their voltages, with no DC side: {self._spans(start, end, live)}"
            )
        return sources

    def _held_voltages(self, holders: list[_Source]) -> dict[int, float]:
        """As in MATPOWER, the last at a bus wins. An idle dcline, as in RTS-GMLC, gives way to the others."""
        held = {each.bus: each.voltage for each in sorted(holders, key=lambda each: bool(each.machine or each.p))}
        if disputed := {self._names[each.bus]: None for each in holders if each.voltage != held[each.bus]}:
            self.warnings.append(
                f"the voltage set points at buses {quoted(disputed, 6)} disagree; "
                "that of the last generator or loaded dcline holds"
            )
        return held

    def _references(self, types: Ints, held: dict[int, float]) -> set[int]:
        references = {bus for bus in held if types[bus] == _REFERENCE}
        if held and not references:
            references = {min(held)}
            self.warnings.append(
                "no reference bus has a generator in service; "
                f'as in MATPOWER, the first PV bus, "{self._names[min(held)]}", is the slack'
            )
        return references

    def _ends(self, table: Table) -> tuple[Ints, Ints]:
        start, end = table.rows_among(self._numbers, "fbus", "bus"), table.rows_among(self._numbers, "tbus", "bus")
        table.require(start != end, "tbus", "that is the bus at its other end too")
        return start, end

    def _spans(self, start: Ints, end: Ints, chosen: Bools) -> str:
        return quoted(
            (f"{self._names[f]}-{self._names[t]}" for f, t in zip(start[chosen], end[chosen], strict=True)), 6
        )

    def _pu(self, megawatts: Floats) -> list[float]:
        values: list[float] = (megawatts / self.base_mva).tolist()
        return values
