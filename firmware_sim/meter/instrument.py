"""A meter's commands, without I/O: a message in, and perhaps an answer out."""

import math
import re
from collections import deque
from collections.abc import Callable
from functools import partial

from drivers.reading import Reading
from drivers.scpi.program import Function, Preset, aperture_ns
from drivers.scpi.syntax import is_query
from firmware_sim.meter import grammar
from firmware_sim.meter.firmware import TOP_RANGE, Meter, largest_reading
from firmware_sim.meter.grammar import CommandError, block, choice, number, number_text, spells
from firmware_sim.meter.trigger import MEMORY_READINGS, Measurement, Trigger

Command = Callable[[str], str | None]
"""Takes the parameters, and gives the answer."""

_MOST_ERRORS = 20
_HEADERS = {Function.DC_VOLTS: "VOLTage[:DC]", Function.DC_AMPS: "CURRent[:DC]"}
_TRIGGER_SETTINGS: dict[str, tuple[str, Callable[[str], str | float]]] = {
    "TRIGger:SOURce": ("source", lambda text: choice(text, "IMMediate", "EXTernal")),
    "TRIGger:SLOPe": ("slope", lambda text: choice(text, "POSitive", "NEGative")),
    "TRIGger:DELay": ("delay_s", lambda text: number(text, 0, 3600)),
    "TRIGger:COUNt": ("count", lambda text: math.inf if spells("INFinity", text) else int(number(text, 1, 1e9))),
    "SAMPle:SOURce": ("sample_source", lambda text: choice(text, "IMMediate", "TIMer")),
    "SAMPle:TIMer": ("sample_timer_s", lambda text: number(text, 20e-6, 3600)),
    "SAMPle:COUNt": ("sample_count", lambda text: int(number(text, 1, 1e9))),
}


class Instrument:
    """A meter from the moment at which it is switched on. All its connections share it."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._is_keithley = meter.preset is Preset.KEITHLEY_DMM6500
        self._errors: deque[tuple[int, str]] = deque()
        self._now_ns = 0  # runs ahead while a message waits for its readings
        self._own_setup = {_plain(message) for message in meter.program.setup}
        self._commands = self._common_commands()
        if meter.preset:
            self._commands |= self._sense_commands()
            self._commands |= self._keithley_commands() if self._is_keithley else self._keysight_commands()
        self._reset()
        self._function = meter.function

    def execute(self, message: str, now_ns: int) -> tuple[str | None, int]:
        """The answer, and the time at which it is ready. An error drops the rest of the message."""
        self._now_ns, answers = now_ns, []
        try:
            if not self._meter.preset and _plain(message) == _plain(self._meter.program.query):
                return self._read(), self._now_ns
            for header, parameters in grammar.rooted_commands(message):
                if command := next((each for form, each in self._commands.items() if spells(form, header)), None):
                    answers.append(command(parameters))
                elif _plain(message) in self._own_setup:  # the rig knows its real meter better than we do
                    answers.append("1" if is_query(header) else None)
                else:
                    raise CommandError(*grammar.UNDEFINED_HEADER)
        except CommandError as error:
            if len(self._errors) < _MOST_ERRORS:
                self._errors.append(error.args)
            else:
                self._errors[-1] = grammar.QUEUE_OVERFLOW
        return ";".join(filter(None, answers)) or None, self._now_ns

    def _common_commands(self) -> dict[str, Command]:
        return {
            "*IDN?": lambda _: self._meter.identity,
            "*RST": lambda _: self._reset(),
            "*CLS": lambda _: self._errors.clear(),
            "*OPC?": lambda _: "1",
            "SYSTem:ERRor[:NEXT]?": lambda _: self._next_error(),
            "READ?": lambda _: self._read(),
        }

    def _sense_commands(self) -> dict[str, Command]:
        commands: dict[str, Command] = {
            "SYSTem:LFRequency?": lambda _: "+50",
            "[SENSe:]FUNCtion[:ON]": self._set_function,
            "[SENSe:]FUNCtion[:ON]?": lambda _: (
                self._function.header if self._is_keithley else f'"{self._function.header.removesuffix(":DC")}"'
            ),
        }
        for function, header in _HEADERS.items():
            commands |= {
                f"[SENSe:]{header}:RANGe[:UPPer]": partial(self._set_range, function),
                f"[SENSe:]{header}:RANGe[:UPPer]?": partial(self._range_text, function),
                f"[SENSe:]{header}:RANGe:AUTO": partial(self._set_auto_range, function),
                f"[SENSe:]{header}:NPLCycles": partial(self._set_nplc, function),
                f"[SENSe:]{header}:NPLCycles?": partial(self._nplc_text, function),
            }
        return commands

    def _keysight_commands(self) -> dict[str, Command]:
        commands: dict[str, Command] = {
            "INITiate[:IMMediate]": lambda _: self._initiate(),
            "ABORt": lambda _: self._abort(),
            "FETCh?": lambda _: self._values_text(self._fetch()),
            "R?": self._remove,
            "DATA:POINts?": lambda _: f"{self._measurement.points(self._now_ns) if self._measurement else 0:+}",
        }
        for header in _HEADERS.values():
            commands[f"[SENSe:]{header}:ZERO:AUTO"] = partial(self._accept, grammar.SWITCH)
        for header, (name, parse) in _TRIGGER_SETTINGS.items():
            commands[header] = partial(self._set_trigger, name, parse)
            commands[f"{header}?"] = partial(self._trigger_text, name)
        return commands

    def _keithley_commands(self) -> dict[str, Command]:
        return {
            "READ?": partial(self._buffer_text, True),
            "FETCh?": partial(self._buffer_text, False),
            "*LANG": partial(self._accept, ("SCPI",)),
        }

    def _reset(self) -> None:
        self._function = Function.DC_VOLTS
        self._ranges: dict[Function, float | None] = dict.fromkeys(Function)
        self._nplc = dict.fromkeys(Function, 1.0 if self._is_keithley else 10.0)
        self._trigger = Trigger()
        self._measurement: Measurement | None = None

    def _next_error(self) -> str:
        code, words = self._errors.popleft() if self._errors else (0, "No error")
        return f'{code},"{words};{int(code != 0)};0 0"' if self._is_keithley else f'{code:+},"{words}"'

    def _set_function(self, text: str) -> None:
        if (function := Function.of(text)) is None:
            raise CommandError(*grammar.ILLEGAL_VALUE)
        self._function = function

    def _set_range(self, function: Function, text: str) -> None:
        self._ranges[function] = number(text, 1e-6, TOP_RANGE[function])

    def _set_auto_range(self, function: Function, text: str) -> None:
        self._ranges[function] = None if choice(text, *grammar.SWITCH) in ("ON", "1") else self._ranges[function]

    def _range_text(self, function: Function, _: str) -> str:
        return number_text(self._ranges[function] or TOP_RANGE[function])

    def _set_nplc(self, function: Function, text: str) -> None:
        self._nplc[function] = number(text, 0.0005, 12) if self._is_keithley else number(text, 0.02, 100)

    def _nplc_text(self, function: Function, _: str) -> str:
        return number_text(self._nplc[function])

    def _accept(self, forms: tuple[str, ...], text: str) -> None:
        choice(text, *forms)

    def _set_trigger(self, name: str, parse: Callable[[str], str | float], text: str) -> None:
        setattr(self._trigger, name, parse(text))

    def _trigger_text(self, name: str, _: str) -> str:
        value = getattr(self._trigger, name)
        return value if isinstance(value, str) else f"{value:+}" if isinstance(value, int) else number_text(value)

    def _initiate(self) -> None:
        if self._measurement and self._measurement.is_running(self._now_ns):
            raise CommandError(*grammar.INIT_IGNORED)
        self._start()

    def _abort(self) -> None:
        if self._measurement:
            self._measurement.abort(self._now_ns)

    def _start(self) -> None:
        aperture = aperture_ns(self._nplc[self._function]) if self._meter.preset else 0
        self._measurement = Measurement(self._meter, self._trigger, aperture, self._now_ns)

    def _fetch(self) -> list[Reading]:
        if self._measurement is None:
            raise CommandError(*grammar.NO_DATA)
        readings = self._measurement.fetch()
        self._now_ns = max(self._now_ns, *(reading.arrival_ns for reading in readings))
        return readings

    def _read(self) -> str:
        self._start()
        return self._values_text(self._fetch())

    def _remove(self, text: str) -> str:
        most = int(number(text, 1, 2e6)) if text else MEMORY_READINGS
        return block(self._values_text(self._measurement.remove(self._now_ns, most) if self._measurement else []))

    def _buffer_text(self, measure: bool, text: str) -> str:
        """A DMM6500 answers with the chosen elements of its buffer's newest reading."""
        buffer, *elements = (text or '"defbuffer1"').split(",")
        choice(buffer.strip("\"' ").upper(), "DEFBUFFER1", "DEFBUFFER2")
        wanted = [choice(element, "READing", "SEConds", "FRACtional") for element in elements or ["READ"]]
        if measure:
            self._start()
        newest = self._fetch()[-1]
        seconds, fraction = self._meter.stamp_text(newest)
        known = {"READ": self._values_text([newest]), "SEC": seconds, "FRAC": fraction}
        return ",".join(known[element] for element in wanted)

    def _values_text(self, readings: list[Reading]) -> str:
        largest = largest_reading(self._function, self._ranges[self._function]) if self._meter.preset else math.inf
        return ",".join(self._meter.values_text(reading, largest) for reading in readings)


def _plain(message: str) -> str:
    return re.sub(r"\s+", "", message).upper().removeprefix(":")
