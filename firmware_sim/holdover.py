"""What becomes of a clock that has no GPS signal: after losing it, and after being switched on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from firmware_sim.clock import LOCKED, ClockState

_FASTEST_CORRECTION = 0.5  # seconds a second: as good as a step, but the samples stay in order


class Spell(NamedTuple):
    """A stretch of time without the signal or without power, which may be over by now."""

    age_ns: int
    length_ns: int | None  # None if it never ends


LatestSpell = Callable[[int], Spell | None]
"""The last one to have begun by a true time."""


@dataclass(frozen=True, slots=True)
class Holdover:
    """The oscillator runs free, and gains `drift` seconds a second. The error goes when the signal is back."""

    spell_at: LatestSpell
    drift: float
    honest: bool

    def __call__(self, time_ns: int) -> ClockState:
        if (spell := self.spell_at(time_ns)) is None:
            return LOCKED
        age_ns, length_ns = spell
        error_ns = self.drift * age_ns
        if length_ns is not None and age_ns >= length_ns:
            left_ns = abs(self.drift) * length_ns - _FASTEST_CORRECTION * (age_ns - length_ns)
            if left_ns <= 0:
                return LOCKED
            error_ns = left_ns if self.drift > 0 else -left_ns
        if not self.honest:
            return ClockState(round(error_ns))
        return ClockState(round(error_ns), age_ns, abs(round(error_ns)))


@dataclass(frozen=True, slots=True)
class ColdStart:
    """After each spell without power the time is right, but for `relock_ns` the device cannot know that."""

    spell_at: LatestSpell
    relock_ns: int

    def __call__(self, time_ns: int) -> ClockState:
        spell = self.spell_at(time_ns)
        if spell is None or spell.length_ns is None or not 0 <= spell.age_ns < spell.length_ns + self.relock_ns:
            return LOCKED
        return ClockState(0, max(0, spell.age_ns - spell.length_ns), float("inf"))
