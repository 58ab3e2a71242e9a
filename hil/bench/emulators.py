"""Wires a rig's emulated devices to the plant."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from drivers.errors import DriverError
from firmware_sim.interface import Firmware, Sample, Signal
from hil.errors import located
from hil.grid.state import State
from hil.loop.channels import PHASE_TURN, Feed
from hil.plant import Plant
from hil.rig.devices.hookup import Hookup
from hil.rig.load import Rig

_NOISE_STREAM = 0
_HEADROOM = 2.0


class Stage:
    """The plant, placed in UTC. Its events wait for the run's start; its phasors turn with UTC itself."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.start_ns: int | None = None

    def state(self, time_ns: int) -> State:
        return self.plant.state(self._elapsed_ns(time_ns), utc_ns=time_ns)

    def signal(self, feed: Feed, channels: Sequence[str]) -> Signal:
        """One value a channel, in the device's own units."""
        pairs = [feed.taps[channel] for channel in channels]
        sampler = self.plant.sampler([measurement.quantity for measurement, _ in pairs])
        factors = np.array([measurement.base / tap.scale / PHASE_TURN[tap.phase] for measurement, tap in pairs])

        def sample(time_ns: int) -> Sample:
            values_pu, frequency_hz, rocof_hz_s = sampler(self._elapsed_ns(time_ns), utc_ns=time_ns)
            return Sample(values_pu * factors, frequency_hz, rocof_hz_s)

        return sample

    def _elapsed_ns(self, time_ns: int) -> int:
        return -1 if self.start_ns is None else time_ns - self.start_ns


@dataclass(frozen=True)
class Emulation:
    """A rig and its solved plant: all that another process needs in order to be the emulated devices."""

    rig: Rig
    stage: Stage

    @classmethod
    def of(cls, rig: Rig) -> "Emulation | None":
        if not any(device.is_emulated for device in rig.devices):
            return None
        emulation = cls(rig, Stage(Plant(rig.grid, rig.settings.plant, rig.source)))
        emulation.firmwares()  # refuses what cannot be emulated, before anything starts
        return emulation

    def firmwares(self) -> dict[int, Firmware]:
        firmwares = {}
        for number, (device, feed) in enumerate(zip(self.rig.devices, self.rig.feeds, strict=True)):
            if device.is_emulated:
                with located(self.rig.place(number), DriverError):
                    firmwares[number] = device.firmware(self._hookup(feed))
        return firmwares

    def _hookup(self, feed: Feed) -> Hookup:
        settings, signal, taps = self.rig.settings, partial(self.stage.signal, feed), tuple(feed.taps.values())
        peaks_pu = self.stage.plant.peaks([measurement.quantity for measurement, _ in taps])
        full_scales = tuple(
            _HEADROOM * max(peak_pu * measurement.base, measurement.floor) / abs(tap.scale)
            for peak_pu, (measurement, tap) in zip(peaks_pu.tolist(), taps, strict=True)
        )
        # Seeded by name, so that swapping one device leaves the others' noise as it was.
        rng = np.random.default_rng([settings.seed, _NOISE_STREAM, zlib.crc32(feed.name.encode())])
        assert self.rig.grid.frequency_hz is not None
        return Hookup(
            feed.name,
            taps,
            signal,
            full_scales,
            feed.rate_hz,
            self.rig.grid.frequency_hz,
            settings.emulator.ideal,
            rng,
        )
