"""The [plant] table of a rig file."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.errors import InputError
from hil.grid.file_tables import ZERO, Name, Vars, Watts
from hil.inputs.tables import Table
from hil.inputs.units import Elapsed, Hertz


class _Ramp(Table):
    start_ns: Elapsed = Field(alias="start")
    end_ns: Elapsed = Field(alias="end")

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        if self.end_ns <= self.start_ns:
            raise InputError('"end" must come after "start"')
        return self


class _LoadChange(Table):
    """Adds p and q to the load at a bus, for good."""

    bus: Name
    p: Watts = ZERO
    q: Vars = ZERO

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.model_fields_set & {"p", "q"}:
            raise InputError('say how much load it adds, as in p = "50 MW" or q = "-10 Mvar"')
        return self


class LoadRamp(_Ramp, _LoadChange):
    kind: Literal["load-ramp"]


class LoadStep(_LoadChange):
    kind: Literal["load-step"]
    start_ns: Elapsed = Field(alias="start")

    @property
    def end_ns(self) -> int:
        return self.start_ns


class DcOrder(_Ramp):
    """Ramps a converter's order from what it was to `order`."""

    kind: Literal["dc-order"]
    converter: Name
    order: object  # its unit depends on the converter's control


Event = Annotated[LoadRamp | LoadStep | DcOrder, Field(discriminator="kind")]


class PlantSettings(Table):
    frequency_hz: dict[Name, Hertz] = Field(default_factory=dict, alias="frequency")
    events: tuple[Event, ...] = Field((), alias="event")

    @field_validator("frequency_hz", mode="before")
    @classmethod
    def _is_by_island(cls, given: object) -> object:
        if not isinstance(given, dict):
            raise InputError('name each island by one of its buses, as in frequency.1 = "50.02 Hz"')
        return given
