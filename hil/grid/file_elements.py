"""Turn a grid file's tables into a per-unit grid, refusing those that do not fit together."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from hil.errors import InputError, suggest
from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Lcc, Load, Shunt
from hil.grid.file_tables import (
    LEAST_RATIO,
    BranchTable,
    DcLineTable,
    GeneratorTable,
    GridTable,
    LccTable,
    LineTable,
    LoadTable,
    ShuntTable,
)
from hil.grid.model import Grid
from hil.grid.per_unit import base_kv_of, parse_order, per_unit
from hil.inputs.tables import key_path
from hil.inputs.units import Amount

Written = TypeVar("Written")
Element = TypeVar("Element")
AnyBus = TypeVar("AnyBus", Bus, DcBus)


class _Mistake(Exception):
    """A mistake in one element's table, under `key`, or in the table as a whole if that is empty."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f".{key}: {cause}" if key else f": {cause}")


def build_grid(table: GridTable, source: str, place: str) -> Grid:
    prefix = f"{source}: {place}." if place else f"{source}: "
    if not table.bus and not table.dc_bus:
        raise InputError(f'{prefix}bus: the grid has no bus; add one, as in bus.1.voltage = "400 kV"')

    def read(key: str, tables: Iterable[Written], build: Callable[[Written], Element]) -> tuple[Element, ...]:
        elements: list[Element] = []
        for written in tables:
            try:
                elements.append(build(written))
            except _Mistake as mistake:
                where = key_path(key, written) if isinstance(written, str) else f"{key}[{len(elements) + 1}]"
                raise InputError(f"{prefix}{where}{mistake}") from None
        return tuple(elements)

    reader = _Reader(table)
    return Grid(
        name=table.name or Path(source).stem,
        base_mva=table.base_mva,
        frequency_hz=table.frequency_hz,
        buses=tuple(reader.buses.values()),
        dc_buses=tuple(reader.dc_buses.values()),
        lccs=read("converter", table.converter, lambda name: reader.lcc(name, table.converter[name])),
        loads=read("load", table.load, reader.load),
        shunts=read("shunt", table.shunt, reader.shunt),
        generators=read("generator", table.generator, reader.generator),
        branches=read("branch", table.branch, reader.branch),
        dc_lines=read("dc_line", table.dc_line, reader.dc_line),
    )


class _Reader:
    """Reads one element at a time, and remembers what later ones could clash with."""

    def __init__(self, table: GridTable) -> None:
        self.buses = {n: Bus(n, b.base_kv, b.zero_injection, b.in_service) for n, b in table.bus.items()}
        self.dc_buses = {name: DcBus(name, bus.base_kv) for name, bus in table.dc_bus.items()}
        self._base_mva = table.base_mva
        self._valves = Counter(converter.valve_bus for converter in table.converter.values())
        self._circuits: dict[tuple[type, frozenset[str]], set[str]] = {}
        self._held_voltages: dict[str, float] = {}

    def load(self, table: LoadTable) -> Load:
        bus = self._injecting_bus(table.bus)
        return Load(bus.name, self._pu("p", table.p, bus), self._pu("q", table.q, bus), table.in_service)

    def shunt(self, table: ShuntTable) -> Shunt:
        bus = self._bus("bus", table.bus)
        return Shunt(bus.name, self._pu("g", table.g, bus), self._pu("b", table.b, bus), table.in_service)

    def generator(self, table: GeneratorTable) -> Generator:
        bus = self._injecting_bus(table.bus)
        voltage = None if table.voltage is None else self._pu("voltage", table.voltage, bus)
        if table.angle_rad and not table.slack:
            raise _Mistake("angle", 'only a slack holds its angle; add "slack = true" or leave this out')
        if voltage is None and table.slack:
            raise _Mistake("", 'a slack needs the voltage that it holds, as in voltage = "1.02 pu"')
        if voltage is not None and voltage <= 0:
            raise _Mistake("voltage", "it must be positive")
        if voltage and table.in_service:
            held = self._held_voltages.setdefault(bus.name, voltage)
            if abs(held - voltage) > 1e-9:
                raise _Mistake("voltage", f'another generator holds bus "{bus.name}" at {held:g} pu; make them agree')
        p, q = self._pu("p", table.p, bus), self._pu("q", table.q, bus)
        return Generator(bus.name, p, q, voltage, table.slack, table.angle_rad, table.in_service)

    def branch(self, table: BranchTable) -> Branch:
        start, end = self._bus("from", table.from_bus), self._bus("to", table.to_bus)
        self._claim_circuit(table)
        r, x, b = self._pu("r", table.r, end), self._pu("x", table.x, end), self._pu("b", table.b, end)
        if r == x == 0:
            raise _Mistake("", 'it has no impedance; give it "r" or "x", or merge its two buses')
        in_si = any(amount.unit != "pu" for amount in (table.r, table.x, table.b))
        if in_si and table.ratio is None and start.base_kv != end.base_kv:
            raise _Mistake(
                "",
                f'buses "{start.name}" and "{end.name}" differ in base voltage; if this is a transformer, '
                f'add ratio = "1 pu" and give its ohms as seen from "{end.name}"',
            )
        ratio = table.ratio or 1.0
        return Branch(start.name, end.name, r, x, b, ratio, table.shift_rad, table.circuit, table.in_service)

    def dc_line(self, table: DcLineTable) -> DcLine:
        start = _find("from", table.from_bus, self.dc_buses, "DC bus")
        end = _find("to", table.to_bus, self.dc_buses, "DC bus")
        self._claim_circuit(table)
        if start.base_kv != end.base_kv:
            raise _Mistake("", f'DC buses "{start.name}" and "{end.name}" must have the same base voltage')
        r = self._pu("r", table.r, end)
        if r <= 0:
            raise _Mistake("r", "it must be positive; for a back-to-back link, put both converters on one DC bus")
        return DcLine(start.name, end.name, r, table.circuit, table.in_service)

    def lcc(self, name: str, table: LccTable) -> Lcc:
        bus, dc_bus = self._bus("bus", table.bus), _find("dc_bus", table.dc_bus, self.dc_buses, "DC bus")
        key, terminal = "bus", bus
        if table.valve_bus:
            key, terminal = "valve_bus", _find("valve_bus", table.valve_bus, self.buses, "bus")
            if self._valves[terminal.name] > 1:
                raise _Mistake(key, f'"{terminal.name}" is also the valve bus of another converter')
        if not (bus.in_service and terminal.in_service):
            raise _Mistake(key if bus.in_service else "bus", "that bus is out of service")
        if terminal.zero_injection:
            raise _Mistake(key, f'the converter draws current at "{terminal.name}", so that is no zero injection')
        x = self._pu("x", table.x, dc_bus)
        if x < 0 or (x == 0 and table.valve_bus):
            raise _Mistake("x", "it must be positive")
        ratio, order = _valve_ratio(table, bus, dc_bus), self._order(table, dc_bus)
        return Lcc(
            name, table.role, bus.name, dc_bus.name, ratio, x, table.bridges, table.factor, table.valve_bus,
            table.control, order,
        )  # fmt: skip

    def _order(self, table: LccTable, dc_bus: DcBus) -> float:
        if (table.control is None) != (table.order is None):
            raise _Mistake("", '"control" and "order" go together, as in control = "current", order = "1.5 kA"')
        try:
            return parse_order(table.order, table.control, self._base_mva, dc_bus) if table.control else 0.0
        except InputError as error:
            raise _Mistake("order", str(error)) from None

    def _bus(self, key: str, name: str) -> Bus:
        if name in self._valves:
            raise _Mistake(key, f'"{name}" is a valve bus, which only its converter and transformer may touch')
        return _find(key, name, self.buses, "bus")

    def _injecting_bus(self, name: str) -> Bus:
        bus = self._bus("bus", name)
        if bus.zero_injection:
            raise _Mistake("bus", f'bus "{name}" is declared a zero injection, so nothing may inject there')
        return bus

    def _claim_circuit(self, table: LineTable) -> None:
        if table.from_bus == table.to_bus:
            raise _Mistake("to", f'both ends are at bus "{table.to_bus}"')
        taken = self._circuits.setdefault((type(table), frozenset((table.from_bus, table.to_bus))), set())
        circuit = table.circuit or str(len(taken) + 1)
        if circuit in taken:
            raise _Mistake("", f'these buses already have a circuit "{circuit}"; give this one another "circuit"')
        taken.add(circuit)

    def _pu(self, key: str, amount: Amount, bus: Bus | DcBus) -> float:
        try:
            return per_unit(amount, self._base_mva, bus)
        except InputError as error:
            raise _Mistake(key, str(error)) from None


def _find(key: str, name: str, buses: Mapping[str, AnyBus], noun: str) -> AnyBus:
    if name not in buses:
        raise _Mistake(key, f'the grid has no {noun} "{name}"; {suggest(name, buses)}')
    return buses[name]


def _valve_ratio(table: LccTable, bus: Bus, dc_bus: DcBus) -> float:
    if table.ratio and not table.turns_ratio:
        return table.ratio
    if table.ratio or not table.turns_ratio:
        raise _Mistake("", 'give either "turns_ratio", as valve volts over line volts, or "ratio" in pu')
    try:
        ratio = table.turns_ratio * base_kv_of(bus) / base_kv_of(dc_bus)
    except InputError as error:
        raise _Mistake("turns_ratio", str(error)) from None
    if not LEAST_RATIO <= ratio <= 1 / LEAST_RATIO:
        raise _Mistake("turns_ratio", f"it puts {ratio:.3g} times the DC base voltage on the valves; check both")
    return ratio
