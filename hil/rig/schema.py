"""The keys of a rig file. Those of a device depend on its driver, and are in `devices`."""

from typing import Annotated, Any

from pydantic import Field

from hil.faults.catalogue import AnyFault
from hil.inputs.tables import Table, defaults_of
from hil.inputs.units import Elapsed, Hertz, Nanoseconds, Span
from hil.plant import PlantSettings
from hil.rig.fields import LOOPBACK, Interface, Rate
from hil.rig.limits import RunLimits
from hil.rig.placement import PlacementTable
from hil.rig.publish import PublishTable
from hil.rig.record import RecordTable
from hil.rig.reference import ReferenceTable

RIG_FORMAT = 1


class EstimatorTable(Table):
    method: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    false_alarm_rate: float = Field(1e-4, gt=0, lt=1)
    threshold: float | None = Field(None, gt=0, strict=True)
    huber: float | None = Field(None, gt=0, strict=True)
    clock_reference: str | None = None


class EmulatorsTable(Table):
    ideal: bool = False
    host: Interface = LOOPBACK


class RigTable(Table):
    format: int
    description: str = ""
    grid: Any = None
    frequency_hz: Annotated[Hertz, Field(gt=0)] | None = Field(None, alias="frequency")
    rate_hz: Rate = Field(alias="rate")
    duration_ns: Span | None = Field(None, alias="duration")
    seed: int = Field(0, ge=0, lt=2**63)
    warm_up_ns: Span = Field(10**9, alias="warm_up")
    connect_timeout_ns: Span | None = Field(None, alias="connect_timeout")
    delay_ns: Nanoseconds | None = Field(None, alias="delay")
    wait_ns: Elapsed | None = Field(None, alias="wait")
    deadline_ns: Span | None = Field(None, alias="deadline")
    estimator: EstimatorTable = defaults_of(EstimatorTable)
    emulator: EmulatorsTable = defaults_of(EmulatorsTable)
    plant: PlantSettings = defaults_of(PlantSettings)
    reference: ReferenceTable = defaults_of(ReferenceTable)
    placement: PlacementTable | None = None
    devices: dict[str, dict[str, Any]] = Field(default_factory=dict, alias="device")
    faults: list[AnyFault] = Field(default_factory=list, alias="fault")
    publish: PublishTable = defaults_of(PublishTable)
    record: RecordTable = defaults_of(RecordTable)
    check: RunLimits = defaults_of(RunLimits)
