"""The tables of a grid file, format 1, as users write them. Keys may be added here, but none may change."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictFloat, StrictInt

from hil.errors import InputError
from hil.grid.elements import Control
from hil.inputs.tables import Table
from hil.inputs.units import Amount, Hertz, Radians, in_any_of, in_unit, parse_amount

FORMAT = 1
LEAST_RATIO = 0.01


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
        number, _, spelling = str(text).strip().partition(" ")
        return float(number) if spelling == multiple and value > 0 else value / size

    return BeforeValidator(parse)


Name = Annotated[str, BeforeValidator(_text_of_number), AfterValidator(_nameable)]
Kilovolts = Annotated[float, _in_multiple("V", "kV", 1e3), Field(gt=0)]
TapRatio = Annotated[float, in_unit("pu"), Field(ge=LEAST_RATIO, le=1 / LEAST_RATIO)]
Watts = Annotated[Amount, in_any_of("W", "pu")]
Vars = Annotated[Amount, in_any_of("var", "pu")]
Volts = Annotated[Amount, in_any_of("V", "pu")]
Ohms = Annotated[Amount, in_any_of("ohm", "pu")]
Siemens = Annotated[Amount, in_any_of("S", "pu")]

ZERO = Amount(0.0, "pu")


class BusTable(Table):
    base_kv: Kilovolts | None = Field(None, alias="voltage")
    zero_injection: StrictBool | None = None
    in_service: StrictBool = True


class LoadTable(Table):
    bus: Name
    p: Watts = ZERO
    q: Vars = ZERO
    in_service: StrictBool = True


class ShuntTable(Table):
    bus: Name
    g: Annotated[Amount, in_any_of("W", "S", "pu")] = ZERO
    b: Annotated[Amount, in_any_of("var", "S", "pu")] = ZERO
    in_service: StrictBool = True


class GeneratorTable(Table):
    bus: Name
    p: Watts = ZERO
    q: Vars = ZERO
    voltage: Volts | None = None
    slack: StrictBool = False
    angle_rad: Radians = Field(0.0, alias="angle")
    in_service: StrictBool = True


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


class DcBusTable(Table):
    base_kv: Kilovolts | None = Field(None, alias="voltage")


class DcLineTable(LineTable):
    r: Ohms


class LccTable(Table):
    kind: Literal["lcc"]
    role: Literal["rectifier", "inverter"]
    bus: Name
    dc_bus: Name
    valve_bus: Name | None = None
    bridges: StrictInt = Field(1, gt=0, le=100)
    turns_ratio: StrictFloat | None = Field(None, gt=0)
    ratio: TapRatio | None = None
    x: Ohms
    factor: StrictFloat = Field(1.0, ge=0.5, le=2)
    control: Control | None = None
    order: object = None  # its unit depends on the control


class GridTable(Table):
    format: int = FORMAT
    name: str | None = None
    base_mva: Annotated[float, _in_multiple("VA", "MVA", 1e6)] = Field(100.0, alias="base", gt=0)
    frequency_hz: Annotated[Hertz, Field(gt=0)] | None = Field(None, alias="frequency")
    bus: dict[Name, BusTable] = Field(default_factory=dict)
    load: tuple[LoadTable, ...] = ()
    shunt: tuple[ShuntTable, ...] = ()
    generator: tuple[GeneratorTable, ...] = ()
    branch: tuple[BranchTable, ...] = ()
    dc_bus: dict[Name, DcBusTable] = Field(default_factory=dict)
    dc_line: tuple[DcLineTable, ...] = ()
    converter: dict[Name, LccTable] = Field(default_factory=dict)
