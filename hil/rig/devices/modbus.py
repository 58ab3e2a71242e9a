"""An RTU, meter or relay whose registers are scanned over Modbus TCP."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from drivers.errors import AddressError
from drivers.interface import Decoder, Link, Now
from drivers.modbus import ModbusDecoder, Point, plan_blocks
from drivers.modbus.registers import RegisterTable, ValueType, WordOrder, can_hold, locate_number
from firmware_sim.interface import Firmware, Server
from firmware_sim.rtu import Rtu
from hil.errors import InputError, as_input_error
from hil.extras import require
from hil.inputs.tables import defaults_of
from hil.inputs.units import Elapsed, Span, format_duration
from hil.rig.channel_table import ChannelTable
from hil.rig.devices.device import DeviceTable
from hil.rig.devices.hookup import Hookup
from hil.rig.devices.sensors import SensorEmulator


class RegisterChannel(ChannelTable):
    """Without a register, the channel's name is its number as manuals give it, such as 40001."""

    address: int | None = Field(None, alias="register", ge=0, le=65535)
    table: RegisterTable | None = None
    type: ValueType = "uint16"
    word_order: WordOrder = "high-first"
    missing: float | None = None

    @model_validator(mode="after")
    def _require_register_with_table(self) -> Self:
        if self.address is None and self.table is not None:
            raise InputError('the key "register" is missing: its address in that table, counted from 0')
        if self.address is not None and self.table is None:
            advice = 'add table = "holding" or "input"'
            if place := locate_number(str(self.address)):
                advice = f'for a manual\'s {self.address} write register = {place[1]}, table = "{place[0]}"'
            raise InputError(f"register is an address counted from 0, and needs its table; {advice}")
        return self

    @model_validator(mode="after")
    def _check_missing_fits(self) -> Self:
        """Or the mark would never match, and would be read as a measurement."""
        if self.missing is not None and not can_hold(self.type, self.missing):
            raise InputError(
                f"missing is the register's value before scaling, and this {self.type} cannot be {self.missing:.10g}; "
                "check the type"
            )
        return self

    def point(self, name: str) -> Point:
        place = locate_number(name) if self.table is None or self.address is None else (self.table, self.address)
        if place is None:
            raise InputError(
                f'"{name}" needs a register and a table, as in register = 0, table = "holding"; '
                "or name the channel by its number, as in channels.40001"
            )
        return Point(name, *place, self.type, self.word_order, self.missing)


class ModbusDevice(DeviceTable):
    unit: int = Field(1, ge=0, le=255)
    timeout_ns: Span = Field(2_000_000_000, alias="timeout")
    max_age_ns: Elapsed | None = Field(None, alias="max_age")  # one period, unless stated
    channels: Mapping[str, RegisterChannel] = Field(default_factory=dict)
    emulator: SensorEmulator = defaults_of(SensorEmulator)

    @field_validator("channels")
    @classmethod
    def _check_places(cls, channels: Mapping[str, RegisterChannel]) -> Mapping[str, RegisterChannel]:
        with as_input_error(AddressError):
            plan_blocks(channel.point(name) for name, channel in channels.items())
        return channels

    @classmethod
    def guesses(cls, address: str) -> list[dict[str, Any]]:
        if not address.lower().startswith("modbus://"):
            return []
        return [{"driver": "modbus", "address": address, "rate": 1}]

    def particulars(self, decoder: Decoder) -> dict[str, str]:
        assert isinstance(decoder, ModbusDecoder)
        facts = {
            "unit": str(self.unit),
            "requests a scan": str(len(decoder.blocks)),
            "longest scan": format_duration(decoder.longest_scan_ns),
            "time": f"the host's; a value is taken to be at most {format_duration(self._age_ns)} old when read",
        }
        if not self.channels:
            facts["registers"] = "Modbus cannot list them, so only 40001 and 30001 were tried; see the device's manual"
        elif decoder.complaint:
            facts["latest scan"] = decoder.complaint
        return facts

    def decoder(self) -> ModbusDecoder:
        points = [channel.point(name) for name, channel in self.channels.items()]
        return ModbusDecoder(points, self._scan_rate_hz, self._age_ns)

    def link(self, address: str, now: Now) -> Link:
        require("pymodbus", "modbus", "a Modbus device")
        from drivers.modbus.link import ModbusLink

        return ModbusLink(address, self.unit, self.decoder().blocks, self._scan_rate_hz, self.timeout_ns, now)

    def firmware(self, hookup: Hookup) -> Firmware:
        return Rtu(self.emulator.acquisition(hookup), self.decoder().blocks)

    def server(self, firmware: Firmware, now: Now, host: str) -> Server:
        require("pymodbus", "modbus", "an emulated RTU")
        from firmware_sim.rtu_server import RtuServer

        assert isinstance(firmware, Rtu)
        return RtuServer(firmware, self.unit, now, host, self.emulator.port)

    @property
    def _scan_rate_hz(self) -> Fraction:
        return self.rate_hz or Fraction(1)

    @property
    def _age_ns(self) -> int:
        return 10**9 // self._scan_rate_hz if self.max_age_ns is None else self.max_age_ns
