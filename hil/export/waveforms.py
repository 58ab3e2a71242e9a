"""The three-phase waveforms that the plant puts on one device's terminals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from firmware_sim.clock import DeviceClock
from firmware_sim.waveform.synthesis import Distortion, Samples, Synthesiser
from hil.bench.emulators import Stage
from hil.bench.stated_start import lead_in_ns
from hil.errors import InputError, suggest
from hil.loop.channels import PHASE_TURN, Feed, Measurement
from hil.loop.clock import VIRTUAL_EPOCH_NS
from hil.rig.rig import Rig

_SAMPLES_A_CYCLE = 96
_TAIL_S = 1  # a PMU's filter reaches past the last instant
_SECOND_NS = 10**9


@dataclass(frozen=True, slots=True)
class Terminal:
    name: str
    phase: str
    quantity: str
    unit: str
    scale: float  # the grid's volts or amps in one of the device's


class Waveforms:
    """From the lead-in to just past the run's end. The samples are the same whichever start the rig states."""

    def __init__(self, rig: Rig, device: str) -> None:
        feed = _feed(rig, device)
        if rig.settings.duration_ns is None:
            raise InputError(f"{rig.source}: waveforms need an end; give the rig a duration, or use --duration")
        if rig.nominal_hz is None or not float(rig.nominal_hz).is_integer():
            raise InputError(f'{rig.source}: waveforms need a nominal frequency in whole hertz, such as "50 Hz"')
        self.device, self.nominal_hz = device, int(rig.nominal_hz)
        self.start = rig.settings.plant.start or datetime.fromtimestamp(VIRTUAL_EPOCH_NS // _SECOND_NS, UTC)
        self.rate_hz = _SAMPLES_A_CYCLE * self.nominal_hz
        self.lead_in_s = lead_in_ns(rig) // _SECOND_NS
        self.length_s = self.lead_in_s - (-rig.settings.duration_ns // _SECOND_NS) + _TAIL_S
        circuits = [each for each in feed.measurements if each.quantity.is_phasor]
        self.terminals = [_terminal(each, phase) for each in circuits for phase in "abc"]

        plant = rig.settings.plant.model_copy(update={"start": self.start})
        stage = Stage(replace(rig, settings=rig.settings.model_copy(update={"plant": plant})))
        taps = [each.taps[0] for each in circuits]
        self._synthesiser = Synthesiser(
            stage.signal(feed, [tap.channel for tap in taps]),
            [tap.scale * PHASE_TURN[tap.phase] for tap in taps],
            Distortion(),
            nominal_hz=self.nominal_hz,
            rate_hz=self.rate_hz,
            clock=DeviceClock(),
        )

    def seconds(self) -> Iterator[Samples]:
        """Each is by terminal and time, in the device's own units."""
        first_s, scales = round(self.start.timestamp()) - self.lead_in_s, [[each.scale] for each in self.terminals]
        for second in range(first_s, first_s + self.length_s):
            samples = self._synthesiser.samples(second * self.rate_hz, self.rate_hz)
            yield samples.reshape(len(scales), -1) / np.array(scales)


def _feed(rig: Rig, device: str) -> Feed:
    if rig.grid is None:
        raise InputError(f'{rig.source}: waveforms come from the plant, which needs a grid; the key "grid" is missing')
    pmus = {f.name: f for f in rig.feeds if f.on_grid and any(each.quantity.is_phasor for each in f.measurements)}
    if not device:
        raise InputError(f"say whose waveforms with --device; {suggest('', pmus)}")
    if device not in pmus:
        raise InputError(f'--device: no device "{device}" measures a phasor of the grid; {suggest(device, pmus)}')
    return pmus[device]


def _terminal(circuit: Measurement, phase: str) -> Terminal:
    own = next((tap for tap in circuit.taps if tap.phase == phase), None)
    name = own.channel if own else f"{circuit.taps[0].channel} {phase.upper()}"
    return Terminal(name, phase.upper(), str(circuit.quantity), circuit.quantity.unit, (own or circuit.taps[0]).scale)
