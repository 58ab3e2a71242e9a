"""Put a grid together from a file's tables and the grid that they extend, naming the key of any mistake."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain, count
from typing import TypeVar

from hil.errors import InputError
from hil.grid.elements import Lcc, Machine, Vsc
from hil.grid.file_buses import Buses, Mistake
from hil.grid.file_changes import named_branches, named_generator, with_branches_open, without_branches
from hil.grid.file_converters import read_lcc, read_vsc
from hil.grid.file_elements import ElementReader
from hil.grid.file_tables import GridTable, LccTable, LinkTable, MachineAtBusTable
from hil.grid.link import Link, with_links
from hil.grid.model import Grid
from hil.inputs.tables import key_path

Written = TypeVar("Written")
Element = TypeVar("Element")


def build_grid(table: GridTable, parent: Grid | None, name: str, prefix: str) -> Grid:
    """`prefix` stands before the key in an error."""
    try:
        if parent is None:
            if not table.bus and not table.dc_bus:
                raise InputError('bus: the grid has no bus; add one, as in bus.1.voltage = "400 kV"')
            parent = Grid(name, table.base_mva or 100.0)
        if table.base_mva not in (None, parent.base_mva):
            raise InputError(f'base: "{parent.name}" is on {parent.base_mva:g} MVA; leave this out')
        buses = Buses(table, parent)
        _each("bus", table.bus, lambda bus: buses.declare(bus, table.bus[bus]))
        _each("dc_bus", table.dc_bus, lambda bus: buses.declare_dc(bus, table.dc_bus[bus]))
        grid = replace(_with_elements(_switched(parent, table), table, buses), name=name)
        return _linked(grid, table, buses) if table.link else grid
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def _each(key: str, tables: Iterable[Written], read: Callable[[Written], Element]) -> tuple[Element, ...]:
    elements: list[Element] = []
    for written in tables:
        try:
            elements.append(read(written))
        except Mistake as mistake:
            where = key_path(key, str(written)) if isinstance(tables, dict) else f"{key}[{len(elements) + 1}]"
            raise InputError(f"{where}{mistake}") from None
    return tuple(elements)


def _switched(parent: Grid, table: GridTable) -> Grid:
    def positions(key: str, texts: tuple[str, ...]) -> set[int]:
        if texts and table.extends is None:
            raise InputError(f'{key}: this changes the grid named in "extends", and there is none')
        return set(chain(*_each(key, texts, lambda text: named_branches(parent, "", text))))

    return without_branches(
        with_branches_open(parent, positions("open", table.open)), positions("remove", table.remove)
    )


def _with_elements(parent: Grid, table: GridTable, buses: Buses) -> Grid:
    def converter(name: str) -> Lcc | Vsc:
        if name in parent.lcc_index or name in parent.vsc_index:
            raise Mistake("", f'"{parent.name}" already has a converter of this name')
        written = table.converter[name]
        return read_lcc(name, written, buses) if isinstance(written, LccTable) else read_vsc(name, written, buses)

    def give_machine(written: MachineAtBusTable) -> None:
        position = named_generator(generators, written)
        old = generators[position]
        machine = reader.machine("", written, buses.ac[old.bus], old.machine or Machine())
        generators[position] = replace(old, machine=machine)

    reader = ElementReader(buses, parent)
    converters = _each("converter", table.converter, converter)
    generators = [*parent.generators, *_each("generator", table.generator, reader.generator)]
    _each("machine", table.machine, give_machine)
    return replace(
        parent,
        frequency_hz=table.frequency_hz or parent.frequency_hz,
        buses=tuple(buses.ac.values()),
        loads=parent.loads + _each("load", table.load, reader.load),
        shunts=parent.shunts + _each("shunt", table.shunt, reader.shunt),
        generators=tuple(generators),
        branches=parent.branches + _each("branch", table.branch, reader.branch),
        dc_buses=tuple(buses.dc.values()),
        dc_lines=parent.dc_lines + _each("dc_line", table.dc_line, reader.dc_line),
        dc_loads=parent.dc_loads + _each("dc_load", table.dc_load, reader.dc_load),
        lccs=parent.lccs + tuple(each for each in converters if isinstance(each, Lcc)),
        vscs=parent.vscs + tuple(each for each in converters if isinstance(each, Vsc)),
        warnings=parent.warnings + table.warnings,
    )


def _linked(grid: Grid, table: GridTable, buses: Buses) -> Grid:
    taken = {*grid.bus_index, *grid.dc_bus_index, *grid.lcc_index, *grid.vsc_index}
    stated = {each.name for each in table.link}
    free = (name for number in count(1) if (name := f"link{number}") not in stated and f"{name}.inverter" not in taken)
    replaced: set[int] = set()

    def read(written: LinkTable) -> Link:
        start, end = buses.outer("from", written.from_bus), buses.outer("to", written.to_bus)
        if start is end:
            raise Mistake("to", f'both ends are at bus "{end.name}"')
        if not (start.in_service and end.in_service):
            raise Mistake("to" if start.in_service else "from", "that bus is out of service")
        if written.power.value <= 0:
            raise Mistake("power", 'it must be positive; the power flows from "from" to "to"')
        power = buses.pu("power", written.power, start)
        link = Link(written.name or next(free), written.kind, start.name, end.name, power, written.dc_kv)
        if clashes := sorted(taken & link.names):
            raise Mistake("name", f'the grid already has a "{clashes[0]}"; give this link another name')
        taken.update(link.names)
        if written.replaces is not None:
            replaced.update(named_branches(grid, "replaces", written.replaces))
        return link

    links = _each("link", table.link, read)
    return with_links(without_branches(grid, replaced), links)
