"""Turn values with units into per unit."""

import math

from hil.errors import InputError
from hil.grid.elements import Bus, Control, DcBus
from hil.inputs.units import Amount, parse_amount

_ORDER_UNITS = {"current": ("A", "pu"), "power": ("W", "pu"), "voltage": ("V", "pu"), "angle": ("rad",)}


def per_unit(amount: Amount, base_mva: float, bus: Bus | DcBus) -> float:
    """AC volts are line to line here, as on a single-line diagram, and amps are DC."""
    if amount.unit in ("pu", "rad"):
        return amount.value
    base_va = base_mva * 1e6
    if amount.unit in ("W", "var", "VA"):
        return amount.value / base_va
    base_v = base_kv_of(bus) * 1e3
    poles = bus.poles if isinstance(bus, DcBus) else 1
    bases = {"V": base_v, "A": base_va / (poles * base_v), "ohm": base_v**2 / base_va, "S": base_va / base_v**2}
    return amount.value / bases[amount.unit]


def base_kv_of(bus: Bus | DcBus) -> float:
    if bus.base_kv is None:
        raise InputError(f'bus "{bus.name}" has no base voltage; give it a "voltage", or write this in pu')
    return bus.base_kv


def parse_order(text: object, control: Control, base_mva: float, dc_bus: DcBus) -> float:
    """The value that a converter's control holds, in per unit or radians."""
    order = per_unit(parse_amount(text, *_ORDER_UNITS[control]), base_mva, dc_bus)
    if control == "angle" and not 0 <= order < math.pi / 2:
        raise InputError(f'it must lie between 0 and 90 deg, not "{text}"')
    if order < 0 or (order == 0 and control == "voltage"):
        raise InputError(f'it must be positive, not "{text}"; the role sets the direction')
    return order
