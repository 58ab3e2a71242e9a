"""A front end that sends lines of text over a serial port, in our format or in one that the rig describes."""

import re
from functools import partial
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from drivers.errors import AddressError
from drivers.interface import Decoder, Link, Now
from drivers.lines import LineDecoder
from drivers.lines.described_decoder import DescribedDecoder
from drivers.lines.survey import SurveyDecoder
from drivers.links import make_link
from drivers.links.serial_port import Framing, SerialLink
from firmware_sim import uart
from firmware_sim.front_end import DescribedFrontEnd, FrontEnd
from firmware_sim.interface import Firmware, Server
from firmware_sim.serial_server import SerialServer
from hil.errors import InputError, as_input_error, suggest
from hil.inputs.tables import FilePath, defaults_of
from hil.rig.devices.device import DeviceTable
from hil.rig.devices.hookup import Hookup
from hil.rig.devices.line import LineTable
from hil.rig.devices.sensors import SensorEmulator

_COMMON_BAUDS = (115200, 9600, 57600, 38400, 19200)
_HAS_A_BAUD = re.compile(r"/dev/.+|/(.*/)?[^./]+|(\\\\\.\\)?COM\d+|rfc2217://.+", re.IGNORECASE)


def _framing(given: object) -> Framing:
    with as_input_error(AddressError):
        return Framing.parse(str(given))


class SerialEmulator(SensorEmulator):
    path: FilePath | None = None

    @model_validator(mode="after")
    def _check_one_end(self) -> Self:
        if self.path and self.port:
            raise InputError("give it a path, for a pseudo-terminal, or a port, for a socket, but not both")
        return self


class SerialDevice(DeviceTable):
    is_stream = True

    baud: int = Field(115200, gt=0)
    framing: Annotated[Framing, PlainValidator(_framing)] = Framing()
    line: LineTable | None = None
    emulator: SerialEmulator = defaults_of(SerialEmulator)

    @model_validator(mode="after")
    def _check_channels_are_fields(self) -> Self:
        fields = self.line.as_read().channels if self.line else self.channels
        for name in self.channels:
            if name not in fields:
                raise InputError(f'its line has no field for the channel "{name}"; {suggest(name, fields)}')
        return self

    @classmethod
    def guesses(cls, address: str) -> list[dict[str, Any]]:
        if address.lower().startswith("socket://"):
            return [{}]
        return [{"baud": baud} for baud in _COMMON_BAUDS] if _HAS_A_BAUD.fullmatch(address) else []

    def learned(self, decoder: Decoder) -> dict[str, Any]:
        return {"line": decoder.keys} if isinstance(decoder, SurveyDecoder) and decoder.keys else {}

    def particulars(self, decoder: Decoder) -> dict[str, str]:
        if not isinstance(decoder, SurveyDecoder) or not decoder.keys:
            return {}
        line = decoder.lines[-1].decode()
        particulars = {"a line": line, "its description": "guessed from three lines; check it against the manual"}
        if "." not in line and "decimal" not in decoder.keys and re.search(r"\d,\d", line):
            particulars["its commas"] = 'taken as separators; if they are decimal marks, set line.decimal = ","'
        return particulars

    def decoder(self) -> Decoder:
        if self.line:
            return self._decoder_of(self.line)
        if self.channels:
            return LineDecoder()
        return SurveyDecoder(lambda keys: self._decoder_of(LineTable.model_validate(keys)))

    def link(self, address: str, now: Now) -> Link:
        link = make_link(address, now, baud=self.baud)
        return SerialLink(link.name, self.baud, now, self.framing) if isinstance(link, SerialLink) else link

    def firmware(self, hookup: Hookup) -> Firmware:
        port = self.emulator.acquisition(hookup), self.baud, self.framing.bits_a_byte
        return DescribedFrontEnd(*port, self.line.as_written(), self.line.as_read()) if self.line else FrontEnd(*port)

    def server(self, firmware: Firmware, now: Now, host: str) -> Server:
        port, path, bits_a_byte = self.emulator.port, self.emulator.path, self.framing.bits_a_byte
        return SerialServer(firmware, now, self.baud, host=host, port=port, path=path, bits_a_byte=bits_a_byte)

    def _decoder_of(self, line: LineTable) -> Decoder:
        wire_time_ns = partial(uart.wire_time_ns, baud=self.baud, bits_a_byte=self.framing.bits_a_byte)
        return DescribedDecoder(line.as_read(), wire_time_ns)
