"""The limits that a rig can set: on the run as a whole, and on one device."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, field_validator

from hil.errors import InputError
from hil.inputs.tables import Table
from hil.inputs.units import format_duration, parse_amount
from hil.rig.fields import Rate


@dataclass(frozen=True, slots=True)
class Limit:
    """What a check allows, and the user's own words for it."""

    text: str
    value: float


class CountLimit(Limit):
    __slots__ = ()


def _limit(text: object, unit: str) -> Limit:
    value = parse_amount(text, unit).value
    if value < 0:
        raise InputError(f'a limit cannot be negative, as "{text}" is')
    return Limit(str(text).strip(), value)


def _share(text: object) -> Limit:
    if (limit := _limit(text, "%")).value > 1:
        raise InputError(f'a share cannot be more than 100 %, as "{text}" is')
    return limit


def _count(given: object) -> Limit:
    if type(given) is not int or given < 0:
        raise InputError(f"expected a whole number from 0, not {given!r}")
    return CountLimit(str(given), given)


def _count_or_share(given: object) -> Limit:
    return _count(given) if type(given) is int else _share(given)


ShareLimit = Annotated[Limit, PlainValidator(_share)]
RatioLimit = Annotated[Limit, PlainValidator(lambda text: _limit(text, "%"))]
DurationLimit = Annotated[Limit, PlainValidator(lambda text: _limit(text, "s"))]
FrequencyLimit = Annotated[Limit, PlainValidator(lambda text: _limit(text, "Hz"))]
RocofLimit = Annotated[Limit, PlainValidator(lambda text: _limit(text, "Hz/s"))]

# IEEE C37.118.1-2011 with its 2014 amendment, in steady state: ROCOF error, and reporting latency in periods.
_CLASSES = {"P": ("0.4 Hz/s", 2), "M": ("0.1 Hz/s", 7)}


class SpreadLimits(Table):
    p50: DurationLimit | None = None
    p99: DurationLimit | None = None
    max: DurationLimit | None = None


class LatencyLimits(Table):
    estimate: SpreadLimits | None = None
    bench: SpreadLimits | None = None
    end_to_end: SpreadLimits | None = None


class RunLimits(Table):
    missed: RatioLimit | None = None
    voltage_error: RatioLimit | None = None
    latency: LatencyLimits | None = None
    device_delay: DurationLimit | None = None
    detected: ShareLimit | None = None
    blamed_right: ShareLimit | None = None
    detection_time: DurationLimit | None = None
    fault_error: RatioLimit | None = None
    undetectable: Annotated[Limit, PlainValidator(_count)] | None = None
    false_alarms: Annotated[Limit, PlainValidator(_count_or_share)] | None = None


class DeviceLimits(Table):
    service_class: Literal["P", "M"] | None = Field(None, alias="class")
    tve: RatioLimit | None = None
    frequency_error: FrequencyLimit | None = None
    rocof_error: RocofLimit | None = None
    dc_error: RatioLimit | None = None
    completeness: RatioLimit | None = None
    rate_hz: Rate | None = Field(None, alias="rate")
    delay: DurationLimit | None = None
    reporting_latency: DurationLimit | None = None
    round_trip: SpreadLimits | None = None

    @field_validator("service_class", mode="before")
    @classmethod
    def _fold_case(cls, name: Any) -> Any:
        return name.strip().upper() if isinstance(name, str) else name

    @property
    def on_phasors(self) -> bool:
        return any((self.service_class, self.tve, self.frequency_error, self.rocof_error))

    def with_class(self, rate_hz: float) -> "DeviceLimits":
        """These limits, and the class's wherever none is stated."""
        if self.service_class is None:
            return self
        rocof, periods = _CLASSES[self.service_class]
        latency_s = periods / rate_hz
        preset = {
            "tve": _limit("1 %", "%"),
            "frequency_error": _limit("0.005 Hz", "Hz"),
            "rocof_error": _limit(rocof, "Hz/s"),
            "reporting_latency": Limit(format_duration(latency_s * 1e9), latency_s),
        }
        return self.model_copy(update={key: limit for key, limit in preset.items() if getattr(self, key) is None})
