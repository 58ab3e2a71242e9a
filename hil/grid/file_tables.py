"""The tables of a grid file, format 1, as users write them. Keys may be added here, but none may change."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    StrictBool,
    StrictFloat,
    StrictInt,
    Tag,
)

from hil.errors import InputError
from hil.grid.elements import Control, VscControl
from hil.inputs.tables import Table
from hil.inputs.units import Amount, Hertz, Radians, Ratio, in_unit, parse_amount, split_amount

FORMAT = 1

_PLAIN_PU = re.compile(r"-?\d{1,20}\.\d+(e[-+]\d\d)? pu")


def _text_of_number(name: object) -> object:
    return str(name) if type(name) is int else name


def _nameable(name: str) -> str:
    if not name or ":" in name or name != name.strip():
        raise InputError(f'"{name}" cannot be a name: it is empty, has a colon, or starts or ends with a space')
    return name


def _in_multiple(unit: str, multiple: str, size: float) -> BeforeValidator:
    """For a float field held in kV or MVA. What is written in that multiple keeps its last bit."""

    def parse(text: object) -> float:
        value = parse_amount(text, unit).value
        number, spelling = split_amount(text)
        return number if spelling == multiple and value > 0 else value / size

    return BeforeValidator(parse)


def _in_pu_or(*units: str) -> PlainValidator:
    def parse(text: object) -> Amount:
        if isinstance(text, str) and _PLAIN_PU.fullmatch(text):  # a large stored grid has 100,000 of these
            return Amount(float(text[:-3]), "pu")
        return parse_amount(text, *units, "pu")

    return PlainValidator(parse)


def _table_or_not(value: object) -> str:
    return "<table>" if isinstance(value, Mapping) else "<other>"


Name = Annotated[str, BeforeValidator(_text_of_number), AfterValidator(_nameable)]
Kilovolts = Annotated[float, _in_multiple("V", "kV", 1e3), Field(gt=0)]
PerUnit = Annotated[float, in_unit("pu")]
TapRatio = Annotated[PerUnit, Field(ge=1e-6, le=1e6)]
Watts = Annotated[Amount, _in_pu_or("W")]
Vars = Annotated[Amount, _in_pu_or("var")]
Volts = Annotated[Amount, _in_pu_or("V")]
Ohms = Annotated[Amount, _in_pu_or("ohm")]
Siemens = Annotated[Amount, _in_pu_or("S")]
Susceptance = Annotated[Amount, _in_pu_or("var", "S")]

ZERO = Amount(0.0, "pu")


class StoredTable(Table):
    """Polar, as people write it, or rectangular, which keeps the last bit."""

    magnitude: Volts | None = None
    angle_rad: Radians = Field(0.0, alias="angle")
    real: Volts = ZERO
    imaginary: Volts = ZERO


class BusTable(Table):
    base_kv: Kilovolts | None = Field(None, alias="voltage")
    zero_injection: StrictBool | None = None
    in_service: StrictBool = True
    stored: StoredTable | None = None


class DcLoadTable(Table):
    bus: Name
    p: Watts = ZERO
    in_service: StrictBool = True


class LoadTable(DcLoadTable):
    q: Vars = ZERO


class AdmittanceTable(Table):
    g: Annotated[Amount, _in_pu_or("W", "S")] = ZERO
    b: Susceptance = ZERO


class ShuntTable(AdmittanceTable):
    bus: Name
    in_service: StrictBool = True


class MachineTable(Table):
    rating: Annotated[Amount, _in_pu_or("VA")] | None = None
    inertia_s: Annotated[float, in_unit("s"), Field(gt=0)] | None = Field(None, alias="inertia")
    transient_x: Annotated[PerUnit, Field(gt=0)] | None = None
    damping: Annotated[PerUnit, Field(ge=0)] | None = None


class MachineAtBusTable(MachineTable):
    bus: Name
    unit: Name | None = None


class GeneratorTable(Table):
    bus: Name
    unit: Name | None = None
    p: Watts = ZERO
    q: Vars = ZERO
    q_min: Vars | None = None
    q_max: Vars | None = None
    voltage: Volts | None = None
    slack: StrictBool = False
    angle_rad: Radians = Field(0.0, alias="angle")
    in_service: StrictBool = True
    machine: Annotated[
        Annotated[MachineTable, Tag("<table>")] | Annotated[StrictBool, Tag("<other>")], Discriminator(_table_or_not)
    ] = True


class LineTable(Table):
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    circuit: Name | None = None
    in_service: StrictBool = True


class BranchTable(LineTable):
    r: Ohms = ZERO
    x: Ohms = ZERO
    b: Siemens = ZERO
    ratio: TapRatio | None = None
    shift_rad: Radians = Field(0.0, alias="shift")
    from_shunt: AdmittanceTable | None = None
    to_shunt: AdmittanceTable | None = None


class DcBusTable(Table):
    base_kv: Kilovolts | None = Field(None, alias="voltage")
    poles: StrictInt = Field(1, ge=1, le=2)


class DcLineTable(LineTable):
    r: Ohms


class ConverterTable(Table):
    bus: Name
    dc_bus: Name
    valve_bus: Name | None = None


class LccTable(ConverterTable):
    kind: Literal["lcc"]
    role: Literal["rectifier", "inverter"]
    bridges: StrictInt = Field(1, gt=0, le=100)
    turns_ratio: StrictFloat | None = Field(None, gt=0)
    ratio: TapRatio | None = None
    x: Ohms
    factor: StrictFloat = Field(1.0, ge=0.5, le=2)
    control: Control | None = None
    order: object = None  # its unit depends on the control
    alpha_min_rad: Radians | None = Field(None, alias="alpha_min")
    margin: Ratio | None = None


class ReactorTable(Table):
    r: Ohms = ZERO
    x: Ohms = ZERO


class TransformerTable(ReactorTable):
    ratio: TapRatio = 1.0


class LossTable(Table):
    a: Watts = ZERO
    b: Volts = ZERO
    c: Ohms = ZERO
    c_inverting: Ohms | None = None


class VscTable(ConverterTable):
    kind: Literal["vsc"]
    control: VscControl | None = None
    p: Watts | None = None
    dc_voltage: Volts | None = None
    droop: PerUnit | None = None
    q: Vars = ZERO
    voltage: Volts | None = None
    orders_at_valve: StrictBool = False
    transformer: TransformerTable | None = None
    filter: Susceptance = ZERO
    reactor: ReactorTable | None = None
    filter_bus: Name | None = None
    loss: LossTable | None = None


class LinkTable(Table):
    kind: Literal["lcc", "vsc"]
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    power: Watts
    dc_kv: Kilovolts | None = Field(None, alias="dc_voltage")
    replaces: str | None = None
    name: Name | None = None


class TwoFiles(Table):
    """A MatACDC case."""

    ac: str
    dc: str


class GridTable(Table):
    format: int = FORMAT
    name: str | None = None
    extends: Annotated[
        Annotated[TwoFiles, Tag("<table>")] | Annotated[str | None, Tag("<other>")], Discriminator(_table_or_not)
    ] = None
    base_mva: Annotated[float, _in_multiple("VA", "MVA", 1e6), Field(gt=0)] | None = Field(None, alias="base")
    frequency_hz: Annotated[Hertz, Field(gt=0)] | None = Field(None, alias="frequency")
    base_kv: Kilovolts | None = Field(None, alias="voltage")
    warnings: tuple[str, ...] = ()
    open: tuple[str, ...] = ()
    remove: tuple[str, ...] = ()
    bus: dict[Name, BusTable] = Field(default_factory=dict)
    load: tuple[LoadTable, ...] = ()
    shunt: tuple[ShuntTable, ...] = ()
    generator: tuple[GeneratorTable, ...] = ()
    machine: tuple[MachineAtBusTable, ...] = ()
    branch: tuple[BranchTable, ...] = ()
    dc_bus: dict[Name, DcBusTable] = Field(default_factory=dict)
    dc_load: tuple[DcLoadTable, ...] = ()
    dc_line: tuple[DcLineTable, ...] = ()
    converter: dict[Name, Annotated[LccTable | VscTable, Field(discriminator="kind")]] = Field(default_factory=dict)
    link: tuple[LinkTable, ...] = ()
