"""The [plant] table of a rig file."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from hil.errors import InputError
from hil.grid.file_tables import ZERO, Name, Vars, Watts
from hil.inputs.tables import FilePath, Table
from hil.inputs.units import Elapsed, Hertz, Ratio, in_unit

_MOST_CYCLES = 1000
_YEARS = range(2000, 2106)  # C37.118 counts its seconds in 32 bits


class _Event(Table):
    """With no `end`, it happens at once and lasts."""

    start_ns: Elapsed = Field(alias="start")

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        end_ns = getattr(self, "end_ns", None)
        if end_ns is not None and end_ns <= self.start_ns:
            raise InputError('"end" must come after "start"')
        return self


class _LoadChange(_Event):
    bus: Name
    p: Watts = ZERO
    q: Vars = ZERO

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.model_fields_set & {"p", "q"}:
            raise InputError('say how much load it adds, as in p = "50 MW" or q = "-10 Mvar"')
        return self


class LoadStep(_LoadChange):
    kind: Literal["load-step"]


class LoadRamp(_LoadChange):
    kind: Literal["load-ramp"]
    end_ns: Elapsed = Field(alias="end")


class Oscillation(_LoadChange):
    """A sine of amplitude p and q on the load."""

    kind: Literal["oscillation"]
    frequency_hz: Hertz = Field(alias="frequency", gt=0)
    end_ns: Elapsed = Field(alias="end")

    @model_validator(mode="after")
    def _is_short_enough(self) -> Self:
        cycles = self.frequency_hz * (self.end_ns - self.start_ns) / 1e9
        if cycles > _MOST_CYCLES:
            raise InputError(
                f"it lasts {cycles:.0f} cycles, and at most {_MOST_CYCLES} are solved ahead; end it sooner"
            )
        return self


class DcOrder(_Event):
    kind: Literal["dc-order"]
    converter: Name
    order: object  # its unit depends on the converter's control
    lag_ns: Elapsed = Field(50_000_000, alias="lag")
    end_ns: Elapsed | None = Field(None, alias="end")


class BreakerOpen(_Event):
    """Both ends of a branch open, and reclose at `end`."""

    kind: Literal["breaker-open"]
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    circuit: Name | None = None
    end_ns: Elapsed | None = Field(None, alias="end")


class GeneratorTrip(_Event):
    kind: Literal["generator-trip"]
    bus: Name
    unit: Name | None = None


class VoltageDip(_Event):
    kind: Literal["voltage-dip"]
    bus: Name
    depth: Ratio
    end_ns: Elapsed = Field(alias="end")

    @field_validator("depth")
    @classmethod
    def _leaves_a_voltage(cls, depth: float) -> float:
        if not 0 < depth <= 0.99:
            raise InputError("it must lie between 0 and 99 %")
        return depth


class FrequencyRamp(_Event):
    kind: Literal["frequency-ramp"]
    bus: Name
    rocof_hz_s: Annotated[float, in_unit("Hz/s")] = Field(alias="rocof")
    end_ns: Elapsed = Field(alias="end")


Event = Annotated[
    LoadStep | LoadRamp | Oscillation | DcOrder | BreakerOpen | GeneratorTrip | VoltageDip | FrequencyRamp,
    Field(discriminator="kind"),
]


class PlantSettings(Table):
    frequency_hz: dict[Name, Hertz] = Field(default_factory=dict, alias="frequency")
    swing: StrictBool = True
    events: tuple[Event, ...] = Field((), alias="event")
    trajectory: FilePath | None = None
    start: datetime | None = None

    @property
    def start_ns(self) -> int | None:
        return None if self.start is None else round(self.start.timestamp()) * 10**9

    @field_validator("start", mode="before")
    @classmethod
    def _is_a_second_of_utc(cls, given: object) -> datetime:
        with suppress(ValueError, OverflowError):
            start = datetime.fromisoformat(str(given))
            if start.tzinfo and not start.microsecond and start.astimezone(UTC).year in _YEARS:
                return start
        raise InputError(
            f"it must be a whole second with a zone, from {_YEARS[0]} to {_YEARS[-1]}, as in 2026-03-01T12:00:00Z"
        )

    @field_validator("frequency_hz", mode="before")
    @classmethod
    def _is_by_island(cls, given: object) -> object:
        if not isinstance(given, dict):
            raise InputError('name each island by one of its buses, as in frequency.1 = "50.02 Hz"')
        return given

    @model_validator(mode="after")
    def _has_one_truth(self) -> Self:
        if self.trajectory and self.events:
            raise InputError('a "trajectory" is the whole truth, and no event can be added to it; leave one out')
        return self
