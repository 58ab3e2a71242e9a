"""Generators. The units of one bus are a plant, which holds one voltage."""

import math
from dataclasses import replace

from hil.grid.elements import Bus, Generator, Machine
from hil.grid.psse.case import Case, stored_magnitude
from hil.grid.psse.records import Record

_ROUNDING_MVAR = 0.01
_ROUNDING_PU = 1e-4


def add_generators(case: Case, records: list[Record], bus_records: list[Record]) -> None:
    units = [_unit(case, record) for record in records]
    plants: dict[str, list[int]] = {}
    for index, unit in enumerate(units):
        if unit.in_service:
            plants.setdefault(unit.bus, []).append(index)
    solved = len({record["VA"] for record in bus_records}) > 1

    for bus_record in bus_records:
        bus, kind = case.bus(bus_record, "I"), bus_record.whole("IDE")
        plant = plants.get(bus.name, [])
        if kind == 3 and not plant:
            raise bus_record.mistake(f"bus {bus.name} is a swing bus, but has no generator in service")
        if kind == 1 and plant:
            case.warn("Generators at buses of type 1 give their PG and QG, at buses", bus.name)
        regulating = [k for k in plant if kind == 3 or (kind == 2 and units[k].q_min != units[k].q_max)]
        if not regulating:
            continue
        voltage = _held_voltage(case, bus, [records[k] for k in regulating])
        if kind == 2 and solved and all(_is_at_limit(case, units[k], records[k]) for k in regulating):
            case.warn("Plants stored at a reactive limit stay at it and hold no voltage, at buses", bus.name)
            continue
        for k in regulating:
            units[k] = replace(units[k], voltage=voltage)
        if kind == 3:
            units[plant[0]] = replace(units[plant[0]], slack=True, angle_rad=math.radians(bus_record["VA"]))
    case.generators += units


def reactive_power(p: float, record: Record, power_factor: str) -> float:
    """It has the sign of `p` at a positive power factor."""
    factor = record[power_factor]
    if not 0 < abs(factor) <= 1:
        raise record.mistake(f"{power_factor} is {factor:g}, which is no power factor")
    return p * math.sqrt(1 - factor**2) / factor


def _unit(case: Case, record: Record) -> Generator:
    bus, unit = case.bus(record, "I").name, record.name("ID") or "1"
    case.claim(record, f'generator "{unit}" of bus {bus}')
    p, q, q_min, q_max = (record[key] / case.base_mva for key in ("PG", "QG", "QB", "QT"))
    mode = record.code("WMOD", 0, 1, 2, 3, 4)
    if mode == 2:
        q_max = abs(reactive_power(p, record, "WPF"))
        q_min = -q_max
    elif mode == 3:
        q_min = q_max = reactive_power(p, record, "WPF")
    return Generator(
        bus,
        p,
        q_max if q_min == q_max else q,
        in_service=bool(record.code("STAT", 0, 1)),
        unit=unit,
        q_min=q_min,
        q_max=q_max,
        machine=None if mode else _machine(case, record, bus),
    )


def _machine(case: Case, record: Record, bus: str) -> Machine:
    rating_mva = record.get("MBASE", case.base_mva)
    if rating_mva <= 0 or rating_mva < abs(record["PG"]):
        case.warn("MBASE is below PG, so the machine takes the default rating and reactance, at buses", bus)
        return Machine()
    given = record["ZX"] > 0 and record["ZX"] != 1  # PSS/E writes 1 where nobody entered a reactance
    return Machine(rating_mva / case.base_mva, transient_x=record["ZX"] + record["XT"] if given else None)


def _held_voltage(case: Case, bus: Bus, plant: list[Record]) -> float:
    first = plant[0]
    if any(record["VS"] != first["VS"] for record in plant):
        case.warn("Units of one plant differ in VS, and the first is taken, at buses", bus.name)
    if case.regulated_bus(first, "I", "IREG") is bus:
        return first.positive("VS")
    case.warn("Plants that regulate a remote bus hold their own at its stored voltage instead, at buses", bus.name)
    return stored_magnitude(bus)


def _is_at_limit(case: Case, unit: Generator, record: Record) -> bool:
    """Whether the stored solution has the unit at a limit, and its voltage off the set point on that limit's side."""
    excess = stored_magnitude(case.regulated_bus(record, "I", "IREG")) - record["VS"]
    limit = unit.q_min if excess > 0 else unit.q_max
    return abs(excess) > _ROUNDING_PU and limit is not None and abs(unit.q - limit) * case.base_mva < _ROUNDING_MVAR
