"""The `[reference]` table: what a device under test should read."""

import cmath
import re
from collections.abc import Mapping
from datetime import datetime
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from hil.errors import InputError, located
from hil.grid.quantity import Quantity, parse_quantity
from hil.inputs.tables import Table, key_path
from hil.inputs.units import Hertz, parse_amount

_AT = re.compile(r"\s+at\s+|\s*[∠@]\s*", re.IGNORECASE)


class ReferenceTable(Table):
    device: str | None = None
    frequency_hz: Annotated[Hertz, Field(gt=0)] | None = Field(None, alias="frequency")
    time: datetime | None = None
    value: Mapping[str, str | float] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_time(self) -> Self:
        if self.time is not None and (self.time.tzinfo is None or self.time.microsecond):
            raise InputError("its time must be a whole second with a zone, as in 2026-03-01T12:00:00Z")
        turns_unevenly = self.frequency_hz is not None and not self.frequency_hz.is_integer()
        if any(quantity.is_phasor for quantity in self.values) and turns_unevenly and self.time is None:
            raise InputError(
                f"at {self.frequency_hz:g} Hz the angles differ from one second to the next; "
                "say when they hold, as in time = 2026-03-01T12:00:00Z"
            )
        return self

    @property
    def epoch_ns(self) -> int:
        return round(self.time.timestamp()) * 10**9 if self.time else 0

    @cached_property
    def values(self) -> dict[Quantity, complex]:
        """In volts, amps and watts."""
        values = {}
        for name, text in self.value.items():
            with located(key_path("value", name)):
                quantity = parse_quantity(name)
                values[quantity] = _value(quantity, str(text))
        return values


def _value(quantity: Quantity, text: str) -> complex:
    size, *angles = _AT.split(text, maxsplit=1)
    magnitude = parse_amount(size, quantity.unit or "pu").value
    if not quantity.is_phasor:
        if angles:
            raise InputError(f"{quantity} is not a phasor, so it has no angle")
        return magnitude
    if not angles:
        raise InputError(f'a phasor needs its angle against UTC, as in "{size} at 0 deg"')
    return cmath.rect(magnitude, parse_amount(angles[0], "rad").value)
