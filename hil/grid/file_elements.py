"""Turn a grid file's loads, generators and lines into per unit, refusing those that do not fit together."""

from collections import defaultdict

from hil.grid.elements import Branch, Bus, DcLine, Generator, Load, Machine, Shunt
from hil.grid.file_buses import Buses, Mistake
from hil.grid.file_tables import (
    AdmittanceTable,
    BranchTable,
    DcLineTable,
    DcLoadTable,
    GeneratorTable,
    LineTable,
    LoadTable,
    MachineTable,
    ShuntTable,
)
from hil.grid.model import Circuits, Grid


class ElementReader:
    """Reads one element at a time, and remembers what later ones could clash with."""

    def __init__(self, buses: Buses, parent: Grid) -> None:
        self._buses = buses
        self._circuits, self._dc_circuits = _ids(parent.circuits), _ids(parent.dc_circuits)
        self._units: dict[str, set[str]] = defaultdict(set)
        self._held_voltages: dict[str, float] = {}
        for generator in parent.generators:
            self._enrol(generator)

    def load(self, table: LoadTable) -> Load:
        bus, pu = self._buses.injecting(table.bus), self._buses.pu
        return Load(bus.name, pu("p", table.p, bus), pu("q", table.q, bus), table.in_service)

    def dc_load(self, table: DcLoadTable) -> Load:
        bus = self._buses.on_dc("bus", table.bus)
        return Load(bus.name, self._buses.pu("p", table.p, bus), in_service=table.in_service)

    def shunt(self, table: ShuntTable) -> Shunt:
        bus = self._buses.outer("bus", table.bus)
        admittance = self._admittance("", table, bus)
        return Shunt(bus.name, admittance.real, admittance.imag, table.in_service)

    def generator(self, table: GeneratorTable) -> Generator:
        bus, pu = self._buses.injecting(table.bus), self._buses.pu
        voltage = self._buses.positive_pu("voltage", table.voltage, bus) if table.voltage else None
        if table.angle_rad and not table.slack:
            raise Mistake("angle", 'only a slack holds its angle; add "slack = true" or leave this out')
        if voltage is None and table.slack:
            raise Mistake("", 'a slack needs the voltage that it holds, as in voltage = "1.02 pu"')
        machine = Machine() if table.machine else None
        if isinstance(table.machine, MachineTable):
            machine = self.machine("machine.", table.machine, bus, Machine())
        q_min = pu("q_min", table.q_min, bus) if table.q_min else None
        q_max = pu("q_max", table.q_max, bus) if table.q_max else None
        generator = Generator(
            bus.name, pu("p", table.p, bus), pu("q", table.q, bus), voltage, table.slack, table.angle_rad,
            table.in_service, table.unit, q_min, q_max, machine,
        )  # fmt: skip
        self._enrol(generator)
        return generator

    def machine(self, prefix: str, table: MachineTable, bus: Bus, old: Machine) -> Machine:
        """`old`, with the figures that the table states."""
        return Machine(
            self._buses.positive_pu(f"{prefix}rating", table.rating, bus) if table.rating else old.rating,
            table.inertia_s or old.inertia_s,
            table.transient_x or old.transient_x,
            old.damping if table.damping is None else table.damping,
        )

    def branch(self, table: BranchTable) -> Branch:
        start, end = self._buses.outer("from", table.from_bus), self._buses.outer("to", table.to_bus)
        _claim_circuit(self._circuits, table)
        pu = self._buses.pu
        r, x, b = pu("r", table.r, end), pu("x", table.x, end), pu("b", table.b, end)
        if r == x == 0:
            raise Mistake("", 'it has no impedance; give it "r" or "x", or merge its two buses')
        in_pu = table.r.unit == table.x.unit == table.b.unit == "pu"
        if not in_pu and table.ratio is None and start.base_kv != end.base_kv:
            raise Mistake(
                "",
                f'buses "{start.name}" and "{end.name}" differ in base voltage; if this is a transformer, '
                f'add ratio = "1 pu" and give its ohms as seen from "{end.name}"',
            )
        return Branch(
            start.name, end.name, r, x, b, table.ratio or 1.0, table.shift_rad, table.circuit, table.in_service,
            self._admittance("from_shunt.", table.from_shunt, start),
            self._admittance("to_shunt.", table.to_shunt, end),
        )  # fmt: skip

    def dc_line(self, table: DcLineTable) -> DcLine:
        start, end = self._buses.on_dc("from", table.from_bus), self._buses.on_dc("to", table.to_bus)
        _claim_circuit(self._dc_circuits, table)
        if table.r.unit != "pu" and start.base_kv != end.base_kv:
            raise Mistake("", f'DC buses "{start.name}" and "{end.name}" must have the same base voltage')
        if start.poles != end.poles:
            raise Mistake("", f'DC buses "{start.name}" and "{end.name}" must have the same number of poles')
        r = self._buses.pu("r", table.r, end)
        if r <= 0:
            raise Mistake("r", "it must be positive; for a back-to-back link, put both converters on one DC bus")
        return DcLine(start.name, end.name, r, table.circuit, table.in_service)

    def _admittance(self, prefix: str, table: AdmittanceTable | None, bus: Bus) -> complex:
        if table is None:
            return 0j
        return complex(self._buses.pu(f"{prefix}g", table.g, bus), self._buses.pu(f"{prefix}b", table.b, bus))

    def _enrol(self, generator: Generator) -> None:
        bus, taken = generator.bus, self._units[generator.bus]
        unit = generator.unit or str(len(taken) + 1)
        if unit in taken:
            raise Mistake("", f'bus "{bus}" already has a unit "{unit}"; give this one another "unit"')
        taken.add(unit)
        if generator.voltage and generator.in_service:
            held = self._held_voltages.setdefault(bus, generator.voltage)
            if abs(held - generator.voltage) > 1e-9:
                raise Mistake("voltage", f'another generator holds bus "{bus}" at {held:g} pu; make them agree')


def _ids(circuits: Circuits) -> dict[frozenset[str], set[str]]:
    return {frozenset(ends): set(parallel) for ends, parallel in circuits.items()}


def _claim_circuit(ids: dict[frozenset[str], set[str]], table: LineTable) -> None:
    if table.from_bus == table.to_bus:
        raise Mistake("to", f'both ends are at bus "{table.to_bus}"')
    taken = ids.setdefault(frozenset((table.from_bus, table.to_bus)), set())
    circuit = table.circuit or str(len(taken) + 1)
    if circuit in taken:
        raise Mistake("", f'these buses already have a circuit "{circuit}"; give this one another "circuit"')
    taken.add(circuit)
