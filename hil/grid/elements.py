"""The parts of a grid, in per unit on the grid's power base. They refer to buses by name."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Bus:
    name: str
    base_kv: float | None = None  # line to line; a case file may not say
    zero_injection: bool | None = None  # None leaves it to Grid.zero_injections
    in_service: bool = True
    stored: complex | None = None  # the voltage that its file holds, from which the power flow starts


@dataclass(frozen=True, slots=True)
class Load:
    """Draws constant power, from an AC bus or, with no q, from a DC bus."""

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
class Machine:
    """A classical machine, on its own rating. None is a figure that the file does not give."""

    rating: float | None = None
    inertia_s: float | None = None  # H
    transient_x: float | None = None
    damping: float | None = None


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
    unit: str | None = None  # None: its order among the generators of its bus, from 1
    q_min: float | None = None  # the limits are not enforced; the power flow says where they are passed
    q_max: float | None = None
    machine: Machine | None = Machine()  # None for a source with no rotor, such as the end of a DC line


@dataclass(frozen=True, slots=True)
class Branch:
    """A π section, behind an ideal transformer with `ratio` and shift at its from end. b is the total charging."""

    from_bus: str
    to_bus: str
    r: float = 0.0
    x: float = 0.0
    b: float = 0.0
    ratio: float = 1.0
    shift_rad: float = 0.0
    circuit: str | None = None  # None: its order among parallel branches, from 1
    in_service: bool = True
    from_shunt: complex = 0j  # admittances at the buses themselves, which leave service with the branch
    to_shunt: complex = 0j


@dataclass(frozen=True, slots=True)
class DcBus:
    """With two poles, volts and amps are those of one pole, and 1 pu of each still makes 1 pu of power in all."""

    name: str
    base_kv: float | None = None  # pole to earth
    poles: int = 1


@dataclass(frozen=True, slots=True)
class DcLine:
    from_bus: str
    to_bus: str
    r: float  # of one pole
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
    alpha_min_rad: float = math.radians(5)  # of a rectifier: there it yields the current control to its inverter
    margin: float = 0.1  # of a rectifier: the share of its order by which the inverter's current order is lower

    @property
    def terminal(self) -> str:
        """The AC bus at which it draws current."""
        return self.valve_bus or self.bus

    @property
    def angle_name(self) -> str:
        return "alpha" if self.role == "rectifier" else "gamma"


VscControl = Literal["voltage", "power", "droop"]


@dataclass(frozen=True, slots=True)
class Vsc:
    """A voltage-source converter and its station: from `bus`, a transformer, a filter and a phase reactor.

    The station's parts are branches and a shunt of the AC network, between buses of the grid that nothing else
    touches; `vsc.with_station_buses` names them. Powers are injected into the AC grid.
    """

    name: str
    bus: str
    dc_bus: str
    control: VscControl | None = None  # of the DC side; only the power flow needs one
    p: float = 0.0  # "power": the AC power that it holds. "droop": the power that it takes from the DC bus at `vdc`
    vdc: float = 1.0
    droop: float = 0.0  # the rise of DC voltage at which it takes 1 pu more
    q: float = 0.0
    voltage: float | None = None  # held at `bus`, in place of q
    orders_at_valve: bool = False  # p and q hold at `terminal`, not where the station meets `bus`
    transformer: complex = 0j
    ratio: float = 1.0
    filter_b: float = 0.0
    reactor: complex = 0j
    filter_bus: str | None = None  # between transformer and reactor, if it has both
    valve_bus: str | None = None  # behind all, if it has either
    loss_a: float = 0.0  # the loss is a + b·I + c·I², with I the AC current at `terminal`
    loss_b: float = 0.0
    loss_c_rectifying: float = 0.0
    loss_c_inverting: float = 0.0

    @property
    def terminal(self) -> str:
        """The AC bus at which it injects."""
        return self.valve_bus or self.bus
