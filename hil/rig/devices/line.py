"""The keys that describe a serial device's line of text."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.errors import AddressError
from drivers.lines.checksums import KINDS, Checksum
from drivers.lines.description import Description
from drivers.lines.shapes import Pattern, Separated, Shape, Template
from drivers.timestamps import TimeFormat
from hil.errors import InputError, as_input_error, suggest
from hil.inputs.tables import Table


class LineTable(Table):
    names: tuple[str, ...] | None = Field(None, alias="fields")
    separator: str = Field(",", min_length=1)
    template: str | None = None
    pattern: str | None = None
    prefix: str = ""
    ending: str = Field("\r\n", min_length=1)
    decimal: Literal[".", ","] = "."
    time_format: str | None = None
    time_zone: str | None = None
    good_status: tuple[str, ...] = ()
    checksum: str | None = None
    checksum_mark: str = "*"

    @field_validator("checksum")
    @classmethod
    def _know_checksum(cls, kind: str) -> str:
        if kind not in KINDS:
            raise InputError(f'unknown checksum "{kind}"; {suggest(kind, KINDS)}')
        return kind

    @model_validator(mode="after")
    def _check_it_describes_a_line(self) -> Self:
        if (self.names is None) == (self.template is None and self.pattern is None):
            raise InputError('describe the line either by "fields", or by a "template" or a "pattern"')
        if self.names is None and "separator" in self.model_fields_set:
            raise InputError('a separator goes with "fields"; a template or a pattern has its own')
        if self.names and len(self.names) > 1 and self.separator == self.decimal:
            raise InputError(f'"{self.decimal}" cannot be both the separator and the decimal mark; set the separator')
        with as_input_error(AddressError):
            read, written = self.as_read(), self.as_written()
        if set(read.channels) != set(written.channels):
            raise InputError("the template and the pattern must name the same channels")
        if self.time_format and not read.has_time:
            raise InputError('there is a time_format, but no field named "time"')
        return self

    def as_read(self) -> Description:
        return self.as_written() if self.pattern is None else self._description(Pattern(self.pattern))

    def as_written(self) -> Description:
        if self.names is not None:
            return self._description(Separated(self.names, self.separator))
        return self._description(Pattern(self.pattern or "") if self.template is None else Template(self.template))

    def _description(self, shape: Shape) -> Description:
        return Description(
            shape,
            self.prefix.encode(),
            self.ending.encode(),
            Checksum(self.checksum, self.checksum_mark.encode()) if self.checksum else None,
            self.decimal,
            TimeFormat(self.time_format, self.time_zone),
            self.good_status,
        )
