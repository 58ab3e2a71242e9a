"""What a rig says of one channel of a device."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from hil.errors import InputError
from hil.inputs.tables import Table
from hil.inputs.units import Amount, Ratio, in_any_of

Accuracy = Annotated[Ratio, Field(gt=0)]


class ChannelTable(Table):
    measures: str
    scale: float = 1.0
    phase: Literal["a", "b", "c"] | None = None
    accuracy: Accuracy | None = None
    floor: Annotated[Amount, in_any_of("V", "A", "W", "var", "rad", "pu")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_short_form(cls, given: Any) -> Any:
        return {"measures": given} if isinstance(given, str) else given

    @field_validator("phase", mode="before")
    @classmethod
    def _fold_case(cls, phase: Any) -> Any:
        return phase.strip().lower() if isinstance(phase, str) else phase

    @field_validator("scale")
    @classmethod
    def _refuse_zero(cls, scale: float) -> float:
        if scale == 0:
            raise InputError("a scale of zero would erase the channel")
        return scale
