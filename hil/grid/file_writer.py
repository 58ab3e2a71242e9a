"""Write a grid as the table of a grid file."""

from decimal import Decimal
from typing import Any

from hil.grid.elements import Branch, Bus, DcLine, Generator, Lcc, Load, Machine, Vsc
from hil.grid.file_tables import FORMAT
from hil.grid.model import Grid

Written = dict[str, Any]


def grid_to_table(grid: Grid) -> Written:
    """Fit for JSON, and read back by `grid_from_table` to the last bit if its keys keep their order."""
    return _table(
        format=FORMAT,
        name=grid.name,
        base=_with_unit(grid.base_mva, "MVA"),
        frequency=_with_unit(grid.frequency_hz, "Hz"),
        warnings=list(grid.warnings) or None,
        bus={bus.name: _bus(bus) for bus in grid.buses},
        load=[_load(load) for load in grid.loads],
        shunt=[
            _table(bus=shunt.bus, g=_pu(shunt.g or None), b=_pu(shunt.b), in_service=_unless_true(shunt.in_service))
            for shunt in grid.shunts
        ],
        generator=[_generator(generator) for generator in grid.generators],
        branch=[_branch(branch) for branch in grid.branches],
        dc_bus={bus.name: _table(voltage=_with_unit(bus.base_kv, "kV"), poles=bus.poles) for bus in grid.dc_buses},
        dc_load=[_load(load) for load in grid.dc_loads],
        dc_line=[_line(line) for line in grid.dc_lines],
        converter={lcc.name: _lcc(lcc) for lcc in grid.lccs} | {vsc.name: _vsc(vsc) for vsc in grid.vscs},
    )


def _bus(bus: Bus) -> Written:
    return _table(
        voltage=_with_unit(bus.base_kv, "kV"),
        zero_injection=bus.zero_injection,
        in_service=_unless_true(bus.in_service),
        stored=_parts(bus.stored, "real", "imaginary"),
    )


def _load(load: Load) -> Written:
    return _table(bus=load.bus, p=_pu(load.p), q=_pu(load.q or None), in_service=_unless_true(load.in_service))


def _generator(generator: Generator) -> Written:
    return _table(
        bus=generator.bus,
        unit=generator.unit,
        p=_pu(generator.p or None),
        q=_pu(generator.q or None),
        q_min=_pu(generator.q_min),
        q_max=_pu(generator.q_max),
        voltage=_pu(generator.voltage),
        slack=bool(generator.slack) or None,
        angle=_with_unit(generator.angle_rad or None, "rad"),
        in_service=_unless_true(generator.in_service),
        machine=(_machine(generator.machine) or None) if generator.machine else False,
    )


def _machine(machine: Machine) -> Written:
    return _table(
        rating=_pu(machine.rating),
        inertia=_with_unit(machine.inertia_s, "s"),
        transient_x=_pu(machine.transient_x),
        damping=_pu(machine.damping),
    )


def _line(line: Branch | DcLine) -> Written:
    rest = _table(circuit=line.circuit, in_service=_unless_true(line.in_service), r=_pu(line.r))
    return {"from": line.from_bus, "to": line.to_bus} | rest


def _branch(branch: Branch) -> Written:
    return _line(branch) | _table(
        x=_pu(branch.x),
        b=_pu(branch.b or None),
        ratio=_pu(None if branch.ratio == 1 else branch.ratio),
        shift=_with_unit(branch.shift_rad or None, "rad"),
        from_shunt=_parts(branch.from_shunt or None, "g", "b"),
        to_shunt=_parts(branch.to_shunt or None, "g", "b"),
    )


def _lcc(lcc: Lcc) -> Written:
    return _table(
        kind="lcc",
        role=lcc.role,
        bus=lcc.bus,
        dc_bus=lcc.dc_bus,
        valve_bus=lcc.valve_bus,
        bridges=lcc.bridges,
        ratio=_pu(lcc.ratio),
        x=_pu(lcc.x),
        factor=float(lcc.factor),
        control=lcc.control,
        order=_with_unit(lcc.order, "rad" if lcc.control == "angle" else "pu") if lcc.control else None,
        alpha_min=_with_unit(lcc.alpha_min_rad, "rad"),
        margin=f"{Decimal(repr(float(lcc.margin))).scaleb(2):f} %",
    )


def _vsc(vsc: Vsc) -> Written:
    transformer = _parts(vsc.transformer or None, "r", "x")
    return _table(
        kind="vsc",
        bus=vsc.bus,
        dc_bus=vsc.dc_bus,
        filter_bus=vsc.filter_bus,
        valve_bus=vsc.valve_bus,
        control=vsc.control,
        p=_pu(vsc.p),
        dc_voltage=_pu(vsc.vdc),
        droop=_pu(vsc.droop),
        q=_pu(vsc.q),
        voltage=_pu(vsc.voltage),
        orders_at_valve=vsc.orders_at_valve,
        transformer=transformer and transformer | {"ratio": _pu(vsc.ratio)},
        filter=_pu(vsc.filter_b),
        reactor=_parts(vsc.reactor or None, "r", "x"),
        loss=_table(
            a=_pu(vsc.loss_a), b=_pu(vsc.loss_b), c=_pu(vsc.loss_c_rectifying), c_inverting=_pu(vsc.loss_c_inverting)
        ),
    )


def _table(**keys: object) -> Written:
    return {key: value for key, value in keys.items() if value is not None}


def _parts(value: complex | None, real: str, imaginary: str) -> Written | None:
    return None if value is None else {real: _pu(value.real), imaginary: _pu(value.imag)}


def _with_unit(value: float | None, unit: str) -> str | None:
    if value is None:
        return None
    number = repr(float(value))
    if value and not 1e-99 <= abs(value) < 1e99:  # a file's exponents have two digits at most
        number = f"{Decimal(number):f}"
    return f"{number} {unit}"


def _pu(value: float | None) -> str | None:
    return _with_unit(value, "pu")


def _unless_true(flag: bool) -> bool | None:
    return None if flag else False
