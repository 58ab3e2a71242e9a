"""A grid under construction: its elements so far, what later ones could clash with, and the warnings."""

import cmath
import math

from hil.errors import quoted
from hil.grid.elements import Branch, Bus, DcBus, DcLine, Generator, Lcc, Load, Shunt, Vsc
from hil.grid.model import Grid
from hil.grid.psse.records import Record

_LEAST_X = 1e-5


class Case:
    def __init__(self, header: Record) -> None:
        self.base_mva = header.positive("SBASE")
        self.frequency_hz = header.not_negative("BASFRQ") or None
        self.buses: dict[str, Bus] = {}
        self.bus_types: dict[str, int] = {}
        self.loads: list[Load] = []
        self.shunts: list[Shunt] = []
        self.generators: list[Generator] = []
        self.branches: list[Branch] = []
        self.dc_buses: list[DcBus] = []
        self.dc_lines: list[DcLine] = []
        self.lccs: list[Lcc] = []
        self.vscs: list[Vsc] = []
        self._claimed: dict[str, int] = {}
        self._warned: dict[str, dict[str, None]] = {}

    def bus(self, record: Record, key: str) -> Bus:
        """The bus that a field names. A minus sign only marks the metered end."""
        name = str(abs(record.whole(key)))
        if name not in self.buses:
            raise record.mistake(f"{key} is bus {name}, which is not in the bus data")
        return self.buses[name]

    def regulated_bus(self, record: Record, own: str, remote: str) -> Bus:
        """PSS/E regulates a remote bus only if it is of type 1 or 2."""
        bus = self.bus(record, remote if record[remote] else own)
        return bus if self.bus_types[bus.name] in (1, 2) else self.bus(record, own)

    def claim(self, record: Record, what: str) -> None:
        """Refuse a second record for the same thing."""
        if what in self._claimed:
            raise record.mistake(f"{what} is already on line {self._claimed[what]}")
        self._claimed[what] = record.line

    def claim_circuit(self, record: Record, key: str, *ends: str) -> str:
        if len(set(ends)) < len(ends):
            raise record.mistake(f"it joins bus {max(ends, key=ends.count)} to itself")
        circuit = record.name(key) or "1"
        self.claim(record, f'circuit "{circuit}" between buses {" and ".join(sorted(ends))}')
        return circuit

    def claim_link(self, record: Record) -> str:
        """The name of a DC link, which leads those of its converters and DC buses."""
        name = record.name("NAME") or f"dc{record.line}"
        if record.kind == "VSC DC" and f'DC link "{name}"' in self._claimed:
            name += "_vsc"  # PSS/E keeps the names of each kind of link apart
        elif record.kind == "multi-terminal DC" and f'DC link "{name}"' in self._claimed:
            name += "_mt"
        self.claim(record, f'DC link "{name}"')
        return name

    def nonzero(self, impedance: complex, branch: str) -> complex:
        if abs(impedance) > 1e-12:
            return impedance
        self.warn(f"Branches of zero impedance are given a reactance of {_LEAST_X:g} pu", branch)
        return complex(0, _LEAST_X)

    def warn(self, what: str, where: str) -> None:
        self._warned.setdefault(what, {})[where] = None

    def grid(self, name: str) -> Grid:
        return Grid(
            name=name,
            base_mva=self.base_mva,
            frequency_hz=self.frequency_hz,
            buses=tuple(self.buses.values()),
            loads=tuple(self.loads),
            shunts=tuple(self.shunts),
            generators=tuple(self.generators),
            branches=tuple(self.branches),
            dc_buses=tuple(self.dc_buses),
            dc_lines=tuple(self.dc_lines),
            lccs=tuple(self.lccs),
            vscs=tuple(self.vscs),
            warnings=tuple(f"{what}: {quoted(places, most=5)}." for what, places in self._warned.items()),
        )


def stored_voltage(record: Record, magnitude: str, angle: str) -> complex | None:
    return cmath.rect(record.not_negative(magnitude), math.radians(record[angle])) or None


def stored_magnitude(bus: Bus) -> float:
    return abs(bus.stored or 1.0)
