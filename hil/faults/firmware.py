"""Faults that live in an emulated device: its clock, its bytes, its link and its configuration."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.c37118 import ALL_FLOAT, Configuration, Format, PmuConfiguration
from firmware_sim.damage import cut_short, flip_a_bit
from firmware_sim.holdover import ColdStart, Holdover, Spell
from firmware_sim.interface import Firmware
from firmware_sim.pmu import PhasorPmu
from firmware_sim.pmu_channels import reformatted, without
from hil.errors import InputError, suggest
from hil.faults.fault import Fault
from hil.inputs.units import Elapsed, Ratio
from hil.loop.alarms import AlarmKind

SinceStart = Callable[[int], int | None]
"""From a true time to the time since the run's start; None while that start is not known."""

_MOST_DRIFT = 0.01
_HANDSHAKE_NS = 300_000_000
_LONGEST_RETRY_NS = 2_000_000_000


class DeviceFault(Fault):
    """A fault that the injector leaves alone."""

    on_stations: ClassVar[bool] = False
    by_chance: ClassVar[bool] = False

    @model_validator(mode="after")
    def _refuse_keys_without_a_meaning(self) -> Self:
        if self.station is not None and not self.on_stations:
            raise InputError(f'{self.kind} strikes the whole device; remove "station"')
        if self.probability < 1 and not self.by_chance:
            raise InputError(f'{self.kind} lasts from start to end, and takes no "probability"; it can "repeat"')
        return self

    def install(self, firmware: Firmware, since_start: SinceStart, rng: np.random.Generator) -> None:
        """Raises InputError or DriverError if the fault does not suit the firmware."""

    def _latest_spell(self, since_start: SinceStart, time_ns: int) -> Spell | None:
        if (elapsed_ns := since_start(time_ns)) is None or elapsed_ns < self.start_ns:
            return None
        age_ns = elapsed_ns - self.start_ns
        return Spell(age_ns % self.repeat_ns if self.repeat_ns else age_ns, self.end_ns and self.end_ns - self.start_ns)


class GpsLoss(DeviceFault):
    """The clock runs free and gains `drift`, until the signal is back."""

    found_by = frozenset(
        {AlarmKind.FLAGGED, AlarmKind.CLOCK_OFFSET, AlarmKind.BAD_DATA, AlarmKind.LATE, AlarmKind.WRONG_TIME}
    )
    on_stations = True

    kind: Literal["gps-loss"]
    drift: Ratio
    flags: Literal["honest", "lying"] = "honest"

    @model_validator(mode="after")
    def _check_drift(self) -> Self:
        if abs(self.drift) > _MOST_DRIFT:
            raise InputError('no oscillator has a drift of over 1 %; a plain crystal has about "20 ppm"')
        return self

    def install(self, firmware: Firmware, since_start: SinceStart, rng: np.random.Generator) -> None:
        if not firmware.tells_time:
            raise InputError(f"the readings of {self.device} are not timed by GPS, so it has no signal to lose")
        if self.flags == "honest" and not firmware.tells_lock:
            raise InputError(f'{self.device} has no way to say that its clock is unlocked; set flags = "lying"')
        holdover = Holdover(partial(self._latest_spell, since_start), self.drift, self.flags == "honest")
        for clock in firmware.clocks(self.station):
            clock.faults.append(holdover)


class DamagedFrames(DeviceFault):
    """Each data frame has one bit flipped, or loses its end."""

    found_by = frozenset({AlarmKind.SILENT, AlarmKind.BAD_DATA})
    counted_by = frozenset({"bad_frames"})
    by_chance = True

    kind: Literal["corrupt-frames", "cut-frames"]

    def install(self, firmware: Firmware, since_start: SinceStart, rng: np.random.Generator) -> None:
        if not firmware.can_be_damaged:
            raise InputError(f'{self.kind} is for the drivers c37118, serial and mqtt; for {self.device}, try "loss"')
        spoil = flip_a_bit if self.kind == "corrupt-frames" else cut_short

        def damage(frame: bytes, send_ns: int) -> bytes:
            elapsed_ns = since_start(send_ns)
            is_struck = elapsed_ns is not None and self.is_active(elapsed_ns) and rng.random() < self.probability
            return spoil(frame, rng) if is_struck else frame

        firmware.damages.append(damage)


class Absence(DeviceFault):
    """The device is off its link."""

    @property
    def recovery_ns(self) -> int:
        """A driver doubles its wait after each try, so it may be as late again as the device was away."""
        return min((self.end_ns or self.start_ns) - self.start_ns, _LONGEST_RETRY_NS) + _HANDSHAKE_NS


class Disconnect(Absence):
    """The cable is pulled. The device runs on, and remembers what it was told."""

    found_by = frozenset({AlarmKind.LINK_DOWN, AlarmKind.SILENT})

    kind: Literal["disconnect"]


class Reboot(Absence):
    """The device is away, forgets what it was told, and is unlocked for `relock` when it is back."""

    found_by = frozenset({AlarmKind.LINK_DOWN, AlarmKind.SILENT, AlarmKind.FLAGGED})

    kind: Literal["reboot"]
    relock_ns: Elapsed = Field(1_000_000_000, alias="relock")

    @model_validator(mode="after")
    def _require_an_end(self) -> Self:
        if self.end_ns is None:
            raise InputError('a reboot needs an "end", at which the device is back; else use "disconnect"')
        return self

    @property
    def recovery_ns(self) -> int:
        return max(super().recovery_ns, self.relock_ns)

    def install(self, firmware: Firmware, since_start: SinceStart, rng: np.random.Generator) -> None:
        if firmware.tells_lock:
            cold_start = ColdStart(partial(self._latest_spell, since_start), self.relock_ns)
            for clock in firmware.clocks(None):
                clock.faults.append(cold_start)
        elif self.relock_ns and "relock_ns" in self.model_fields_set:
            raise InputError(f'{self.device} has no way to say that its clock is unlocked; remove "relock"')


class Reconfigure(DeviceFault):
    """A PMU sends by another configuration, and by its own again afterwards."""

    found_by = frozenset({AlarmKind.CONFIGURATION, AlarmKind.FLAGGED})
    on_stations = True

    kind: Literal["reconfigure"]
    drop: tuple[str, ...] = ()
    reverse: bool = False
    phasors: Literal["polar", "rectangular"] | None = None
    numbers: Literal["float", "integer"] | None = None

    def install(self, firmware: Firmware, since_start: SinceStart, rng: np.random.Generator) -> None:
        if not isinstance(firmware, PhasorPmu):
            raise InputError(f"only the driver c37118 has a configuration to change, and {self.device} uses another")
        own = firmware.configuration
        known = [name for block in own.pmus if self._concerns(block) for name in self._names(block, own)]
        for name in (name for name in self.drop if name not in known):
            raise InputError(f'drop: {self.station or self.device} has no channel "{name}"; {suggest(name, known)}')
        if (changed := self.changed(own, firmware)) == own:
            raise InputError('it changes nothing; give it "drop", "reverse", or other "phasors" or "numbers"')
        copy(firmware).reconfigure(changed, 0)  # refuses what the wire cannot carry

    def changed(self, configuration: Configuration, pmu: PhasorPmu) -> Configuration:
        blocks = []
        for block in configuration.pmus:
            if not self._concerns(block):
                blocks.append(block)
                continue
            dropped = [own for name, own in self._names(block, configuration).items() if name in self.drop]
            new = reformatted(without(block, dropped), pmu.channels[block.station], self._format(block.format))
            blocks.append(replace(new, phasors=new.phasors[::-1], analogs=new.analogs[::-1]) if self.reverse else new)
        return replace(configuration, pmus=tuple(blocks))

    def _concerns(self, block: PmuConfiguration) -> bool:
        return self.station in (None, block.station)

    def _names(self, block: PmuConfiguration, configuration: Configuration) -> dict[str, str]:
        """From the ways to name each of the block's channels, to its own name."""
        own = [each.name for each in block.phasors] + [each.name for each in block.analogs]
        own += [name for word in block.digitals for name in word.names if name]
        is_plain = self.station is not None or len(configuration.pmus) == 1
        return {name: name for name in own if is_plain} | {f"{block.station}/{name}": name for name in own}

    def _format(self, form: Format) -> Format:
        if self.phasors is not None:
            form = form | Format.POLAR if self.phasors == "polar" else form & ~Format.POLAR
        if self.numbers is not None:
            form = form | ALL_FLOAT if self.numbers == "float" else form & ~ALL_FLOAT
        return form


FirmwareFault = GpsLoss | DamagedFrames | Disconnect | Reboot | Reconfigure
