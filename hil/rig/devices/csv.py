"""A historian's or a logger's export, played as if its device were live."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.errors import AddressError, FormatError
from drivers.historian.export import Columns, Export
from drivers.historian.guess import guess_keys
from drivers.historian.layout import find_export
from drivers.interface import Decoder, Link, Now
from drivers.records import FREQUENCY, RecordDecoder
from drivers.timestamps import TimeFormat
from hil.errors import InputError, as_input_error
from hil.inputs.tables import Table
from hil.rig.devices.device import CAPTURE, Recording
from hil.rig.devices.record_device import RecordDevice


class PhasorColumns(Table):
    magnitude: str
    angle: str


class CsvDevice(RecordDevice):
    time_columns: tuple[str, ...] = Field((), alias="time_column")
    time_format: str | None = None
    time_zone: str | None = None
    phasors: dict[str, PhasorColumns] = Field(default_factory=dict)
    angle_unit: Literal["deg", "rad"] | None = None
    frequency_column: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    status_column: str | None = None
    good_status: tuple[str, ...] = ()
    decimal: Literal[".", ","] | None = None

    @field_validator("time_columns", mode="before")
    @classmethod
    def _allow_one(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if bool(self.tag_column) != bool(self.value_column):
            raise InputError("tag_column and value_column go together")
        if bool(self.status_column) != bool(self.good_status):
            raise InputError('status_column and good_status, such as ["Good"], go together')
        with as_input_error(AddressError):
            TimeFormat(self.time_format, self.time_zone)
        return self

    @classmethod
    def guesses(cls, address: str) -> list[dict[str, Any]]:
        path = Path(address.removeprefix(CAPTURE).strip())
        if path.suffix.lower() not in (".csv", ".tsv"):
            return []
        try:
            keys = guess_keys(find_export(path))
        except FormatError:
            keys = {}  # playing it says what is wrong
        return [{"address": f"{CAPTURE}{path}"} | keys]

    def particulars(self, decoder: Decoder) -> dict[str, str]:
        if self.time_zone and self.is_recorded:
            return {"time zone": f"times that state none are taken to be in {self.time_zone}"}
        return {}

    def decoder(self) -> Decoder:
        return RecordDecoder(self.phasors) if self.is_recorded else super().decoder()

    def real_link(self, address: str, now: Now) -> Link:
        raise InputError(f'the driver "csv" plays a file; write "{CAPTURE}{address}"')

    def recording(self, path: Path, opened: dict[Path, Any]) -> Recording:
        derived = {*self.phasors, FREQUENCY} if self.frequency_column else self.phasors
        names = [name for name in self.channels if name not in derived]
        columns = Columns(
            plain=names if self.channels else None,
            phasors={name: (each.magnitude, each.angle) for name, each in self.phasors.items()},
            time=self.time_columns,
            time_format=TimeFormat(self.time_format, self.time_zone),
            angle_unit=self.angle_unit,
            frequency=self.frequency_column,
            tag=self.tag_column,
            value=self.value_column,
            status=self.status_column,
            good_status=self.good_status,
            decimal=self.decimal,
        )
        export = Export(path, columns, self.rate_hz)
        return Recording(export.first_ns, export.last_ns, 0, export.records, export.warnings)
