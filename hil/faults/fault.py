"""What every kind of fault has: a target, windows of time, a chance within them, and a random stream."""

import zlib
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from hil.errors import InputError, suggest
from hil.inputs.tables import Table
from hil.inputs.units import Elapsed, Span, parse_amount
from hil.loop.alarms import AlarmKind
from hil.loop.channels import Feed

EVERY_DEVICE = "*"
ROUNDING_NS = 10_000  # a stamp truncated to just before a window's start still belongs to it

_FAULT_STREAM = 1


def _names(given: object) -> object:
    return [given] if isinstance(given, str) else given


def _chance(given: object) -> float:
    chance = parse_amount(given, "%").value
    if not 0 <= chance <= 1:
        raise InputError(f"it must be from 0 % to 100 %, not {given}")
    return chance


Chance = Annotated[float, BeforeValidator(_chance)]


class Fault(Table):
    """As the rig file states it, perhaps on several devices. `spread` gives one fault for each of them."""

    found_by: ClassVar[frozenset[AlarmKind]]
    """The alarms that count as finding it."""
    counted_by: ClassVar[frozenset[str]] = frozenset()
    """The device's counters that count as finding it, by their names in the summary."""
    on_bench: ClassVar[bool] = False
    """It is a fault of the bench itself, and has no device."""

    kind: str
    devices: Annotated[tuple[str, ...], BeforeValidator(_names)] = Field((), alias="device")
    station: str | None = None
    start_ns: Elapsed = Field(0, alias="start")
    end_ns: Span | None = Field(None, alias="end")
    repeat_ns: Span | None = Field(None, alias="repeat")
    probability: Chance = 1.0
    seed: int | None = Field(None, ge=0, lt=2**63)

    @model_validator(mode="after")
    def _check_window_and_target(self) -> Self:
        if self.end_ns is not None and self.end_ns <= self.start_ns:
            raise InputError("its end must come after its start")
        if self.repeat_ns is not None and (self.end_ns is None or self.repeat_ns <= self.end_ns - self.start_ns):
            raise InputError("to repeat, it needs an end, and a repeat that is longer than from start to end")
        if self.on_bench and (self.devices or self.station):
            raise InputError(f"{self.kind} is a fault of the bench, so it takes no device or station")
        if not self.on_bench and not self.devices:
            raise InputError(f'the key "device" is missing or empty; give a name, a list of names or "{EVERY_DEVICE}"')
        return self

    @property
    def device(self) -> str | None:
        """The device of a fault that has been spread; None for a fault of the bench."""
        (name,) = self.devices or (None,)
        return name

    @property
    def identity(self) -> str:
        """What it is, where and from when. Its size is left out, so that a sweep over sizes hits the same frames."""
        return repr((self.kind, self.device, self.station, self.target_channel(), self.start_ns))

    @property
    def recovery_ns(self) -> int:
        """For how long after a window its device may still be in trouble."""
        return 0

    def target_channel(self) -> str | None:
        return None

    def spread(self, feeds: Sequence[Feed]) -> list[Self]:
        """One fault for each device that it names. "*" names all those that it suits."""
        if self.on_bench:
            return [self]
        known = dict.fromkeys(feed.name for feed in feeds)
        names = self._suited(feeds) if self.devices == (EVERY_DEVICE,) else self.devices
        for name in (name for name in names if name not in known):
            raise InputError(f'there is no device "{name}"; {suggest(name, known)}')
        return [self.model_copy(update={"devices": (name,)}) for name in dict.fromkeys(names)]

    def check(self, feed: Feed) -> None:
        """Raises InputError if the fault does not suit the device."""
        stations = dict.fromkeys(channel.partition("/")[0] for channel in feed.taps if "/" in channel)
        if self.station is not None and self.station not in stations:
            hint = suggest(self.station, stations) if stations else "none of its channels is named STATION/name"
            raise InputError(f'{feed.name} has no station "{self.station}"; {hint}')

    def windows(self, until_ns: int) -> Iterator[tuple[int, int | None]]:
        """The start and end of each window that opens before `until_ns`. An end of None is the run's."""
        for shift_ns in count(0, self.repeat_ns) if self.repeat_ns else (0,):
            if self.start_ns + shift_ns >= until_ns:
                return
            yield self.start_ns + shift_ns, self.end_ns and self.end_ns + shift_ns

    def age_ns(self, elapsed_ns: int) -> int | None:
        """How long the window has been open, so long after the run's start; None outside the windows."""
        age_ns = elapsed_ns + ROUNDING_NS - self.start_ns
        if age_ns >= 0 and self.repeat_ns:
            age_ns %= self.repeat_ns
        is_open = age_ns >= 0 and (self.end_ns is None or age_ns < self.end_ns - self.start_ns)
        return max(0, age_ns - ROUNDING_NS) if is_open else None

    def is_active(self, elapsed_ns: int) -> bool:
        return self.age_ns(elapsed_ns) is not None

    def random_stream(self, rig_seed: int) -> np.random.Generator:
        """It follows from the fault's identity, not from its place in the file."""
        seed = rig_seed if self.seed is None else self.seed
        return np.random.default_rng([seed, _FAULT_STREAM, zlib.crc32(self.identity.encode())])

    def _suited(self, feeds: Sequence[Feed]) -> list[str]:
        names, objections = [], []
        for feed in feeds:
            try:
                self.check(feed)
                names.append(feed.name)
            except InputError as objection:
                objections.append(objection)
        if objections and not names:
            raise InputError(f"it suits no device; for the first, {objections[0]}")
        return names
