"""The methods: what each can use, and its options. Reading this compiles nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from hil.errors import InputError, quoted, suggest
from hil.grid.model import Grid
from hil.grid.quantity import Quantity
from hil.inputs.tables import Table
from hil.inputs.units import Radians


class ConstrainedOptions(Table):
    pass


class LinearOptions(Table):
    assume: dict[str, Radians] = Field(default_factory=dict)
    assumed_sigma_rad: Radians = Field(default=math.radians(1), gt=0, alias="assumed_sigma")


class PolarOptions(Table):
    biases: tuple[str, ...] = ()
    angle_sigma_rad: Radians | None = Field(None, alias="angle_sigma", gt=1e-12)
    control_mode: Literal["off", "rccm", "iccm", "status"] = "off"


class IterativeOptions(Table):
    tolerance: float = Field(default=1e-6, ge=1e-12, le=1e-2)
    warm_start: bool = True


class UnifiedOptions(Table):
    coupling: Literal["unified", "power", "none"] = "unified"


@dataclass(frozen=True)
class Entry:
    """Its class is `hil.estimation.NAME.Name`, which is imported at first use, since that compiles it."""

    options: type[Table]
    kinds: tuple[str, ...]
    converters: tuple[str, ...]


_PHASORS_AND_LINK = ("V", "I", "Vdc", "Idc", "alpha", "gamma")

# In order of preference.
METHODS = {
    "constrained": Entry(ConstrainedOptions, (*_PHASORS_AND_LINK, "Pdc", "M"), ("LCC", "VSC")),
    "unified": Entry(UnifiedOptions, (*_PHASORS_AND_LINK, "Pdc", "M", "Vm", "Im", "P", "Q"), ("LCC", "VSC")),
    "linear": Entry(LinearOptions, _PHASORS_AND_LINK, ("LCC",)),
    "polar": Entry(PolarOptions, _PHASORS_AND_LINK, ("LCC",)),
    "iterative": Entry(IterativeOptions, ("V", "I", "Vm", "P", "Q"), ()),
}


def method_name(spelling: str) -> str:
    """Letter case tells only classes apart."""
    return spelling if ":" in spelling else spelling.lower()


def choose_method(method: object, grid: Grid, quantities: Sequence[Quantity]) -> str:
    """`method`, once it is known to suit; for None, the first that does."""
    able = (name for name in METHODS if _objection(name, grid, quantities) is None)
    if method is None:
        return next(able)
    if not isinstance(method, str) or method_name(method) not in METHODS:
        raise InputError(f'unknown method "{method}"; {suggest(str(method), METHODS)}')
    method = method_name(method)
    if objection := _objection(method, grid, quantities):
        raise InputError(f"the {method} method {objection}; {quoted(able).replace(', ', ' or ')} can")
    return method


def _objection(method: str, grid: Grid, quantities: Sequence[Quantity]) -> str | None:
    entry = METHODS[method]
    for kind, converters in (("LCC", grid.lccs), ("VSC", grid.vscs)):
        if converters and kind not in entry.converters:
            return f'cannot model the {kind} "{converters[0].name}"'
    unusable = (each for each in quantities if each.kind not in entry.kinds and each.side != "status")
    return next((f'cannot use "{quantity}"' for quantity in unusable), None)
