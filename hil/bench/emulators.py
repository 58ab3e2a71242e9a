"""Wires a rig's emulated devices to the plant or the test set."""

import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from drivers.errors import DriverError
from firmware_sim.interface import Firmware, Sample, Signal
from firmware_sim.pmu_inputs import JointSignal
from hil.bench.switchboard import Switchboard, Wires
from hil.errors import located
from hil.faults.firmware import DeviceFault
from hil.faults.firmware_script import Script
from hil.grid.quantity import Quantity
from hil.grid.state import State
from hil.loop.channels import PHASE_TURN, Feed, Measurement
from hil.plant import Plant
from hil.plant.steady import SteadySource
from hil.rig.devices.hookup import Hookup
from hil.rig.rig import Rig

_NOISE_STREAM = 0
_HEADROOM = 2.0

_Boards = dict[tuple[bool, Fraction], Switchboard]


class Stage:
    """The plant and the test set, placed in UTC. Events wait for the run's start.

    The plant's phasors turn with UTC itself, or from its stated start, so that one waveform file serves any start.
    """

    def __init__(self, rig: Rig, solved: Plant | None = None) -> None:
        settings, reference = rig.settings, rig.settings.reference
        self.start_ns = settings.plant.start_ns
        self.origin_ns = self.start_ns or 0
        self.plant = (solved or Plant(rig.grid, settings.plant, rig.source)) if rig.grid and rig.has_plant else None
        self.warnings = [*(rig.grid.warnings if rig.grid else ()), *(self.plant.warnings if self.plant else ())]
        pairs = zip(rig.feeds, rig.devices, strict=True)
        self._wired = {feed.name for feed, each in pairs if each.is_emulated or (each.is_outside and feed.on_grid)}
        self._wired |= {feed.name for number, feed in enumerate(rig.feeds) if rig.is_on_plant(number)}
        nominal_hz = rig.nominal_hz or 0.0  # a rig that states a phasor has one
        frequency_hz = reference.frequency_hz or nominal_hz
        self._test_set = SteadySource(reference.values, frequency_hz, nominal_hz, reference.epoch_ns - self.origin_ns)

    def state(self, time_ns: int) -> State:
        assert self.plant is not None
        return self.plant.state(*self.plant_times_ns(time_ns))

    def plant_times_ns(self, time_ns: int) -> tuple[int, int]:
        """The time that the events follow, and the one that the phasors turn with."""
        return -1 if self.start_ns is None else time_ns - self.start_ns, time_ns - self.origin_ns

    def since_start_ns(self, time_ns: int) -> int | None:
        return None if self.start_ns is None else time_ns - self.start_ns

    def source(self, feed: Feed) -> Plant | SteadySource:
        """What an emulated device is wired to."""
        return self.plant if self.plant and feed.on_grid else self._test_set

    def signal(self, feed: Feed, channels: Sequence[str]) -> Signal:
        """One value a channel, in the device's own units."""
        wires = _wires(feed, channels)
        return self._signal(self.source(feed), [quantity for quantity, _ in wires], [factor for _, factor in wires])

    def truth(self, feed: Feed, measurement: Measurement) -> Signal | None:
        """What a measurement should read, in volts, amps or watts."""
        if feed.name in self._wired:
            return self._signal(self.source(feed), [measurement.quantity], [measurement.base])
        if measurement.quantity in self._test_set.values:
            return self._signal(self._test_set, [measurement.quantity], [1.0])
        return None

    def _signal(self, source: Plant | SteadySource, quantities: list[Quantity], factors: Sequence[complex]) -> Signal:
        sampler, scales = source.sampler(quantities), np.array(factors)

        def sample(time_ns: int) -> Sample:
            values, frequency_hz, rocof_hz_s = sampler(*self.plant_times_ns(time_ns))
            return Sample(values * scales, frequency_hz, rocof_hz_s)

        return sample


def _wires(feed: Feed, channels: Sequence[str]) -> Wires:
    pairs = (feed.taps[channel] for channel in channels)
    return [(each.quantity, each.base / tap.scale / PHASE_TURN[tap.phase]) for each, tap in pairs]


@dataclass(frozen=True)
class Emulation:
    """A rig and its solved plant: all that another process needs in order to be the emulated devices."""

    rig: Rig
    stage: Stage

    @classmethod
    def of(cls, rig: Rig, solved: Plant | None = None) -> "Emulation":
        """`solved` is the rig's plant, if it is at hand."""
        emulation = cls(rig, Stage(rig, solved))
        emulation.firmwares()  # refuses what cannot be emulated, before anything starts
        return emulation

    def firmwares(self, only: Collection[int] | None = None) -> dict[int, Firmware]:
        """Of all the emulated devices, or `only` of some. It refuses what cannot be emulated."""
        firmwares = {}
        boards: _Boards = {}
        for number, (device, feed) in enumerate(zip(self.rig.devices, self.rig.feeds, strict=True)):
            if device.is_emulated and (only is None or number in only):
                with located(self.rig.place(number), DriverError):
                    firmwares[number] = device.firmware(self._hookup(feed, boards))
        for board in boards.values():
            board.compile()
        for place, device_number, fault in (each for each in self._device_faults() if each[1] in firmwares):
            with located(f"{self.rig.source}: fault[{place}]", DriverError):
                rng = fault.random_stream(self.rig.settings.seed)
                fault.install(firmwares[device_number], self.stage.since_start_ns, rng)
        return firmwares

    def scripts(self, firmwares: Mapping[int, Firmware]) -> dict[int, Script]:
        """For those of the devices that have faults of their own."""
        faults: dict[int, list[DeviceFault]] = {}
        for _, device, fault in self._device_faults():
            faults.setdefault(device, []).append(fault)
        return {n: Script(firmwares[n], faults[n], lambda: self.stage.start_ns) for n in firmwares if n in faults}

    def _device_faults(self) -> Iterator[tuple[int, int, DeviceFault]]:
        """Each with its place in the file, and its device."""
        devices = {feed.name: number for number, feed in enumerate(self.rig.feeds)}
        for place, stated in enumerate(self.rig.settings.faults, 1):
            if isinstance(stated, DeviceFault):
                yield from ((place, devices[str(fault.device)], fault) for fault in stated.spread(self.rig.feeds))

    def _hookup(self, feed: Feed, boards: _Boards) -> Hookup:
        def joint_signal(stations: Sequence[Sequence[str]]) -> JointSignal:
            board = Switchboard(self.stage, self.stage.source(feed), feed.rate_hz)
            board = boards.setdefault((feed.on_grid, feed.rate_hz), board)
            return board.connect([_wires(feed, channels) for channels in stations])

        settings, signal, taps = self.rig.settings, partial(self.stage.signal, feed), tuple(feed.taps.values())
        peaks_pu = self.stage.source(feed).peaks([measurement.quantity for measurement, _ in taps])
        full_scales = tuple(
            _HEADROOM * max(peak_pu * measurement.base, measurement.floor) / abs(tap.scale)
            for peak_pu, (measurement, tap) in zip(peaks_pu.tolist(), taps, strict=True)
        )
        # Seeded by name, so that swapping one device leaves the others' noise as it was.
        rng = np.random.default_rng([settings.seed, _NOISE_STREAM, zlib.crc32(feed.name.encode())])
        assert self.rig.nominal_hz is not None
        return Hookup(
            feed.name,
            taps,
            signal,
            joint_signal,
            full_scales,
            feed.rate_hz,
            self.rig.nominal_hz,
            settings.emulator.ideal,
            rng,
        )
