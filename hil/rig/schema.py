"""The keys of a rig file. Those of a device depend on its driver, and are in `devices`."""

from typing import Annotated, Any

from pydantic import Field

from hil.faults.injector import AnyFault
from hil.inputs.tables import Table
from hil.inputs.units import Elapsed, Hertz, Nanoseconds, Span
from hil.plant import PlantSettings
from hil.rig.fields import DurationLimit, Rate, RatioLimit

RIG_FORMAT = 1


class EstimatorTable(Table):
    method: str = "constrained"
    false_alarm_rate: float = Field(1e-4, gt=0, lt=1)
    threshold: float | None = Field(None, gt=0)


class EmulatorsTable(Table):
    ideal: bool = False


class SpreadLimits(Table):
    p50: DurationLimit | None = None
    p99: DurationLimit | None = None
    max: DurationLimit | None = None


class LatencyLimits(Table):
    estimate: SpreadLimits | None = None
    bench: SpreadLimits | None = None
    end_to_end: SpreadLimits | None = None


class CheckTable(Table):
    missed: RatioLimit | None = None
    voltage_error: RatioLimit | None = None
    latency: LatencyLimits | None = None
    device_delay: DurationLimit | None = None


class RigTable(Table):
    format: int
    description: str = ""
    grid: Any
    frequency_hz: Annotated[Hertz, Field(gt=0)] | None = Field(None, alias="frequency")
    rate_hz: Rate = Field(alias="rate")
    duration_ns: Span | None = Field(None, alias="duration")
    seed: int = Field(0, ge=0, lt=2**63)
    warm_up_ns: Span = Field(10**9, alias="warm_up")
    connect_timeout_ns: Span = Field(5 * 10**9, alias="connect_timeout")
    delay_ns: Nanoseconds | None = Field(None, alias="delay")
    wait_ns: Elapsed | None = Field(None, alias="wait")
    deadline_ns: Span | None = Field(None, alias="deadline")
    estimator: EstimatorTable = Field(default_factory=lambda: EstimatorTable.model_validate({}))
    emulator: EmulatorsTable = Field(default_factory=lambda: EmulatorsTable.model_validate({}))
    plant: PlantSettings = Field(default_factory=lambda: PlantSettings.model_validate({}))
    devices: dict[str, dict[str, Any]] = Field(alias="device")
    faults: list[AnyFault] = Field(default_factory=list, alias="fault")
    check: CheckTable = Field(default_factory=lambda: CheckTable.model_validate({}))
