"""The keys that shape an emulated PMU's firmware."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PlainValidator

from drivers.c37118 import Nameplate
from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Sample, Signal
from firmware_sim.pmu import PhasorPmu
from firmware_sim.pmu_channels import AnalogChannel, Channel, PhasorChannel, by_station
from hil.errors import InputError, located, suggest
from hil.inputs.units import Elapsed, parse_duration_ns
from hil.rig.devices.hookup import EmulatorTable, Hookup
from hil.rig.devices.pmu_waveform import WaveformTable
from hil.rig.fields import Share

_STATION_BYTES = 16


def _one_or_by_station(given: object) -> int | dict[str, int]:
    if not isinstance(given, Mapping):
        return parse_duration_ns(given)
    offsets_ns = {}
    for station, offset in given.items():
        with located(station):
            offsets_ns[station] = parse_duration_ns(offset)
    return offsets_ns


class PmuEmulator(EmulatorTable):
    clock_offset_ns: Annotated[int | Mapping[str, int], PlainValidator(_one_or_by_station)] = Field(  # type: ignore[assignment]
        0, alias="clock_offset"
    )
    latency_ns: Elapsed = Field(2_000_000, alias="latency")
    noise: Share | None = None
    version: Literal[2005, 2011] = 2011
    optional_frames: bool = True
    phasors: Literal["polar", "rectangular"] = "polar"
    numbers: Literal["float", "integer"] = "float"
    digitals: Mapping[str, bool] = Field(default_factory=dict)
    waveform: WaveformTable | None = None

    def firmware(self, hookup: Hookup, idcode: int) -> PhasorPmu:
        channels = self._channels(hookup)
        own_station = hookup.name.encode("ascii", "replace")[:_STATION_BYTES].decode()
        states = dict.fromkeys(tap.channel for each, tap in hookup.taps if each.quantity.side == "status")
        digitals = states | {name: state for name, state in self.digitals.items() if name not in states}
        stations = by_station([*channels, *digitals], own_station)
        clock, station_clocks = self._clocks(hookup, list(stations))
        signals, wired, ordered, delay_ns = {}, [], [], 0
        for station, names in stations.items():
            phasors = [name for name in names if isinstance(channels.get(name), PhasorChannel)]
            analogs = [name for name in names if isinstance(channels.get(name), AnalogChannel)]
            bits = [name for name in names if name in states]
            if not phasors + analogs + bits:
                raise InputError(f'emulator.digitals: station "{station}" has no channel; write a bit as STATION/NAME')
            if self.waveform:
                own_clock = station_clocks.get(station, clock)
                signals[station], own_delay_ns = _filtered(self.waveform, hookup, phasors, analogs + bits, own_clock)
                delay_ns = max(delay_ns, own_delay_ns)
            wired.append(phasors + analogs + bits)
            ordered += [channels[name] for name in phasors + analogs]
        service_class = self.waveform.service_class if self.waveform else "P"
        return PhasorPmu(
            ordered,
            signals if self.waveform else hookup.joint_signal_of(wired),
            idcode=idcode,
            station=own_station,
            nominal_hz=hookup.nominal_hz,
            rate_hz=hookup.rate_hz,
            latency_ns=delay_ns + self.latency_ns,
            clock=clock,
            rng=hookup.rng,
            station_clocks=station_clocks,
            polar=self.phasors == "polar",
            floats=self.numbers == "float",
            version=self.version,
            optional_frames=self.optional_frames,
            digitals=digitals,
            nameplate=Nameplate(service_class, 2 * delay_ns // 1000, delay_ns // 1000),
        )

    def _clocks(self, hookup: Hookup, stations: Sequence[str]) -> tuple[DeviceClock, dict[str, DeviceClock]]:
        """The clock that sends the frames and, in a concentrator, one for each station."""
        stated = self.clock_offset_ns
        common_ns, own_ns = (stated, {}) if isinstance(stated, int) else (0, stated)
        for station in own_ns.keys() - stations:
            raise InputError(f'emulator.clock_offset: it has no station "{station}"; {suggest(station, stations)}')
        clocks = {station: hookup.clock(own_ns.get(station, common_ns)) for station in stations}
        return (clocks[stations[0]], {}) if len(stations) == 1 else (hookup.clock(common_ns), clocks)

    def _channels(self, hookup: Hookup) -> dict[str, Channel]:
        channels: dict[str, Channel] = {}
        for (measurement, tap), full_scale in zip(hookup.taps, hookup.full_scales, strict=True):
            name, quantity = tap.channel, measurement.quantity
            noise = hookup.noise(measurement, self.noise), measurement.floor / abs(tap.scale)
            if quantity.is_phasor:
                channels[name] = PhasorChannel(name, quantity.unit, full_scale, *noise, tap.phase)
            elif quantity.side != "status":
                channels[name] = AnalogChannel(name, full_scale, *noise)
        return channels


def _filtered(
    waveform: WaveformTable, hookup: Hookup, phasors: Sequence[str], plain: Sequence[str], clock: DeviceClock
) -> tuple[Signal, int]:
    """One station's phasors and then its plain values, and the wait for its filter."""
    if not phasors:
        return hookup.signal_of(plain), 0
    filtered, delay_ns = waveform.measuring(hookup, phasors, clock)
    return _joined(filtered, hookup.signal_of(plain)) if plain else filtered, delay_ns


def _joined(first: Signal, second: Signal) -> Signal:
    def sample(time_ns: int) -> Sample:
        leading = first(time_ns)
        return leading._replace(values=np.concatenate([leading.values, second(time_ns).values]))

    return sample
