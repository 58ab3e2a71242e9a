"""The buses of a grid file: what its other tables refer to, and take their bases from."""

import cmath
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from hil.errors import InputError, suggest
from hil.grid.elements import Bus, DcBus
from hil.grid.file_tables import BusTable, DcBusTable, GridTable, StoredTable
from hil.grid.model import Grid
from hil.grid.per_unit import per_unit
from hil.inputs.units import Amount

AnyBus = TypeVar("AnyBus", Bus, DcBus)


class Mistake(Exception):
    """A mistake in one element's table, under `key`, or in the table as a whole if that is empty."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f".{key}: {cause}" if key else f": {cause}")


class Buses:
    """Starts from those of `parent`, the grid that the file extends."""

    def __init__(self, table: GridTable, parent: Grid) -> None:
        self.base_mva = parent.base_mva
        self._parent, self._default_kv = parent, table.base_kv
        self.ac = {bus.name: bus if bus.base_kv else replace(bus, base_kv=table.base_kv) for bus in parent.buses}
        self.dc = {bus.name: bus for bus in parent.dc_buses}
        converters = (*parent.lccs, *parent.vscs, *table.converter.values())
        self._inner = Counter(getattr(each, key, None) for each in converters for key in ("valve_bus", "filter_bus"))

    def declare(self, name: str, table: BusTable) -> None:
        """Add a bus, or change what the table states of one of the parent's."""
        old = self.ac.get(name)
        if old is None:
            bus = Bus(name, table.base_kv or self._default_kv, table.zero_injection, table.in_service)
        else:
            bus = self._changed(old, table)
        self.ac[name] = replace(bus, stored=self._stored(table.stored, bus)) if table.stored else bus

    def declare_dc(self, name: str, table: DcBusTable) -> None:
        old = self.dc.get(name, DcBus(name, poles=table.poles))
        if "poles" in table.model_fields_set and table.poles != old.poles:
            raise Mistake("poles", f'it has {old.poles} in "{self._parent.name}", and that cannot change')
        self.dc[name] = replace(old, base_kv=table.base_kv or old.base_kv)

    def add_inner(self, bus: Bus) -> None:
        if bus.name in self.ac:
            raise Mistake("", f'its station needs the name "{bus.name}", which a bus has; rename either')
        self.ac[bus.name] = bus
        self._inner[bus.name] += 1

    def outer(self, key: str, name: str) -> Bus:
        """An AC bus that is not inside a converter station."""
        if name in self._inner:
            raise Mistake(key, f'"{name}" is a valve bus or a filter bus, which only its own converter may touch')
        return _find(key, name, self.ac, "bus")

    def inner(self, key: str, name: str) -> Bus:
        bus = _find(key, name, self.ac, "bus")
        if self._inner[name] > 1:
            raise Mistake(key, f'"{name}" is also the valve bus or the filter bus of a converter')
        if name in self._parent.bus_index:
            raise Mistake(key, f'"{name}" is a bus of "{self._parent.name}"; the converter needs a new one')
        return bus

    def injecting(self, name: str) -> Bus:
        bus = self.outer("bus", name)
        if bus.zero_injection:
            raise Mistake("bus", f'bus "{name}" is declared a zero injection, so nothing may inject there')
        return bus

    def on_dc(self, key: str, name: str) -> DcBus:
        return _find(key, name, self.dc, "DC bus")

    def pu(self, key: str, amount: Amount, bus: Bus | DcBus) -> float:
        try:
            return per_unit(amount, self.base_mva, bus)
        except InputError as error:
            raise Mistake(key, str(error)) from None

    def positive_pu(self, key: str, amount: Amount, bus: Bus | DcBus) -> float:
        if amount.value <= 0:
            raise Mistake(key, "it must be positive")
        return self.pu(key, amount, bus)

    def _changed(self, old: Bus, table: BusTable) -> Bus:
        parent, converters = self._parent, self._parent.lccs + self._parent.vscs
        if table.zero_injection:
            fed = {each.bus for each in parent.loads + parent.generators} | {each.terminal for each in converters}
            if old.name in fed:
                raise Mistake("zero_injection", f'a load, generator or converter of "{parent.name}" injects there')
        if not table.in_service and (old.name in self._inner or any(each.bus == old.name for each in converters)):
            raise Mistake("in_service", f'a converter of "{parent.name}" needs this bus')
        return replace(old, **{key: getattr(table, key) for key in table.model_fields_set - {"stored"}})

    def _stored(self, table: StoredTable, bus: Bus) -> complex:
        polar = table.magnitude is not None
        if table.model_fields_set & ({"real", "imaginary"} if polar else {"angle_rad"}):
            raise Mistake("stored", 'give either "magnitude" and "angle", or "real" and "imaginary"')
        if table.magnitude is not None:
            return cmath.rect(self.positive_pu("stored.magnitude", table.magnitude, bus), table.angle_rad)
        return complex(self.pu("stored.real", table.real, bus), self.pu("stored.imaginary", table.imaginary, bus))


def _find(key: str, name: str, buses: Mapping[str, AnyBus], noun: str) -> AnyBus:
    if name not in buses:
        raise Mistake(key, f'the grid has no {noun} "{name}"; {suggest(name, buses)}')
    return buses[name]
