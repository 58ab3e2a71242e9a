"""The parts of a grid, in per unit on the grid's power base. They refer to buses by name."""

import cmath
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Bus:
    name: str
    base_kv: float | None = None  # line to line; a case file may not say
    zero_injection: bool | None = None  # None leaves it to Grid.zero_injections
    in_service: bool = True


@dataclass(frozen=True, slots=True)
class Load:
    """Draws constant power."""

    bus: str
    p: float = 0.0
    q: float = 0.0
    in_service: bool = True


@dataclass(frozen=True, slots=True)
class Shunt:
    """An admittance to earth; a capacitor's b is positive. It is part of the network, not an injection."""

    bus: str
    g: float = 0.0
    b: float = 0.0
    in_service: bool = True


@dataclass(frozen=True, slots=True)
class Generator:
    """Gives p and q, or p at a held `voltage`. A slack holds the angle too, and balances its island."""

    bus: str
    p: float = 0.0
    q: float = 0.0
    voltage: float | None = None
    slack: bool = False
    angle_rad: float = 0.0
    in_service: bool = True


@dataclass(frozen=True, slots=True)
class Branch:
    """A π section, behind an ideal transformer of `tap` : 1 at its from end. b is the total charging."""

    from_bus: str
    to_bus: str
    r: float = 0.0
    x: float = 0.0
    b: float = 0.0
    ratio: float = 1.0
    shift_rad: float = 0.0
    circuit: str | None = None  # None: its order among parallel branches, from 1
    in_service: bool = True

    @property
    def tap(self) -> complex:
        return cmath.rect(self.ratio, self.shift_rad)


@dataclass(frozen=True, slots=True)
class DcBus:
    name: str
    base_kv: float | None = None


@dataclass(frozen=True, slots=True)
class DcLine:
    from_bus: str
    to_bus: str
    r: float
    circuit: str | None = None
    in_service: bool = True


Control = Literal["current", "power", "voltage", "angle"]


@dataclass(frozen=True, slots=True)
class Lcc:
    """A line-commutated converter with its transformer, fed from `bus`.

    It draws its current at `bus`, unless it names the `valve_bus` behind its transformer. The transformer
    is then a branch of the AC network, and the current is drawn at the valve bus.
    """

    name: str
    role: Literal["rectifier", "inverter"]
    bus: str
    dc_bus: str
    ratio: float  # open-circuit valve voltage, line to line on the DC bus's base, for 1 pu at `bus`
    x: float  # commutating reactance of one bridge, on the DC bus's base
    bridges: int = 1
    factor: float = 1.0  # on 3√2/π; PSAT, and Li and Vanfretti after it, use 0.995
    valve_bus: str | None = None
    control: Control | None = None  # only the power flow needs one
    order: float = 0.0  # what `control` holds: DC current, power or voltage, or α or γ in radians

    @property
    def terminal(self) -> str:
        """The AC bus at which it draws current."""
        return self.valve_bus or self.bus

    @property
    def angle_name(self) -> str:
        return "alpha" if self.role == "rectifier" else "gamma"
