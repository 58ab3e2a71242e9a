"""The keys of an emulated PMU that samples waveforms and filters them."""

from collections.abc import Sequence

from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Signal
from hil.inputs.tables import Table
from hil.rig.devices.hookup import Hookup


class WaveformTable(Table):
    def measuring(self, hookup: Hookup, channels: Sequence[str], clock: DeviceClock) -> tuple[Signal, int]:
        """What the filters make of one station's phasor channels, and how long after its time that is known."""
        raise NotImplementedError
