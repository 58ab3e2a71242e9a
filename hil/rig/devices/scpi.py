"""A meter that speaks SCPI, through VISA."""

from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.errors import AddressError
from drivers.interface import Decoder, Link, Now
from drivers.reading import TimeSource
from drivers.scpi import MeterDecoder, MeterLink, Program
from drivers.scpi.program import Function, Preset, preset_program
from drivers.scpi.syntax import is_query
from drivers.scpi.visa import PURE_PYTHON, resource_name
from firmware_sim.interface import Firmware, Server
from firmware_sim.meter import Meter, MeterServer
from firmware_sim.meter.firmware import TOP_RANGE
from hil.errors import InputError, as_input_error, suggest
from hil.inputs.tables import defaults_of
from hil.inputs.units import Amount, Span, in_any_of
from hil.rig.devices.device import DeviceTable
from hil.rig.devices.hookup import Hookup
from hil.rig.devices.sensors import SensorEmulator

_PROBE_RATE_HZ = Fraction(5)


def _one_line(message: str) -> str:
    if not (message.strip() and message.isascii() and message.isprintable()):
        raise InputError(f"a command is one line of plain ASCII, so not {message!a}")
    return message.strip()


Message = Annotated[str, AfterValidator(_one_line)]


class ScpiDevice(DeviceTable):
    preset: Preset | None = None
    function: Function | None = None
    range: Annotated[Amount, in_any_of("V", "A")] | None = None
    nplc: float | None = None
    time: TimeSource | None = None
    setup: tuple[Message, ...] = ()
    query: Message | None = None
    fields: tuple[str, ...] = ()
    timeout_ns: Span = Field(2 * 10**9, alias="timeout")
    visa: str = PURE_PYTHON
    emulator: SensorEmulator = defaults_of(SensorEmulator)

    @model_validator(mode="after")
    def _check_commands(self) -> Self:
        if self.preset is None:
            for key in ("function", "range", "nplc"):
                if getattr(self, key) is not None:
                    raise InputError(f"`{key}` needs a `preset`; for another meter, put its command in `setup`")
            if self.time not in (None, TimeSource.HOST):
                raise InputError(f'time = "{self.time}" needs a `preset`; other meters are timed by the host')
        elif self.query is not None:
            raise InputError("a preset has its own query; drop `query` or `preset`")
        if self.query is not None and not is_query(self.query):
            raise InputError(f'the query "{self.query}" asks nothing; it needs a question mark, as in "READ?"')
        if self.range is not None and self.range.unit != self._function.unit:
            wanted = next(function for function in Function if function.unit == self.range.unit)
            raise InputError(f'a range in {self.range.unit} needs function = "{wanted}"')
        if self.range is not None and self.range.value <= 0:
            raise InputError("a range must be above zero; leave it out for auto-ranging")
        # The rig's rate is not known yet, so try one that any setting allows.
        with as_input_error(AddressError):
            self._program(Fraction(1, 1 if self.time is TimeSource.PPS else 60))
        return self

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if self.preset and len(self.fields or self.channels) > 1:
            raise InputError("a preset reads one value, so its device has one channel")
        if len(self.channels) > 1 and not self.fields:
            raise InputError("with several channels, name the values of an answer, in their order, in `fields`")
        if len(set(self.fields)) < len(self.fields):
            raise InputError("`fields` has a name twice")
        for channel in self.channels:
            if channel not in self._fields:
                raise InputError(f'the channel "{channel}" is not among `fields`; {suggest(channel, self.fields)}')
        return self

    @classmethod
    def guesses(cls, address: str) -> list[dict[str, Any]]:
        """The guess has no preset, so that a probe changes none of the meter's settings."""
        try:
            resource_name(address)
        except AddressError:
            return []
        return [{"driver": "scpi", "address": address}]

    def learned(self, decoder: Decoder) -> dict[str, Any]:
        assert isinstance(decoder, MeterDecoder)
        if len(decoder.fields) > 1:
            return {"fields": list(decoder.fields)}
        preset = Preset.of(decoder.identity)
        if preset is None or decoder.function is None or self.preset or self.query:
            return {}
        return {"preset": preset.value, "function": decoder.function.value}

    def particulars(self, decoder: Decoder) -> dict[str, str]:
        assert isinstance(decoder, MeterDecoder)
        return decoder.particulars()

    def decoder(self) -> Decoder:
        return MeterDecoder(self._program(), self._fields)

    def link(self, address: str, now: Now) -> Link:
        return MeterLink(address, self._program(), now, self.timeout_ns / 1e9, self.visa)

    def firmware(self, hookup: Hookup) -> Firmware:
        function = self._function
        if self.preset and any(scale > 2 * TOP_RANGE[function] for scale in hookup.full_scales):
            raise InputError(
                f"the meter reads at most {TOP_RANGE[function]:g} {function.unit}; "
                "give the channel the `scale` of its divider or shunt"
            )
        acquisition = self.emulator.acquisition(hookup)
        return Meter(acquisition, self._program(), self._fields or ("value",), self.preset, function, self._range)

    def server(self, firmware: Firmware, now: Now, host: str) -> Server:
        assert isinstance(firmware, Meter)
        return MeterServer(firmware, now, host, self.emulator.port)

    @property
    def _function(self) -> Function:
        return self.function or Function.DC_VOLTS

    @property
    def _range(self) -> float | None:
        return self.range.value if self.range else None

    @property
    def _fields(self) -> tuple[str, ...]:
        return self.fields or tuple(self.channels)

    def _program(self, default_rate_hz: Fraction = _PROBE_RATE_HZ) -> Program:
        rate_hz = self.rate_hz or default_rate_hz
        if self.preset is None:
            return Program(rate_hz, self.setup, self.query or "READ?")
        program = preset_program(self.preset, rate_hz, self._function, self._range, self.nplc, self.time)
        return replace(program, setup=program.setup + self.setup)
