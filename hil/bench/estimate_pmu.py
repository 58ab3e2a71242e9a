"""The bench's estimates as a concentrator's stream, without I/O: one station a bus."""

from fractions import Fraction

import numpy as np

from drivers.c37118 import (
    AnalogChannel,
    Configuration,
    FrameType,
    PhasorChannel,
    PmuConfiguration,
    encode_header,
)
from drivers.c37118.data import MISSING
from drivers.c37118.status import stat_of
from drivers.reading import Kind, Quality, Reading
from firmware_sim.clock import DeviceClock, stamp_ns
from firmware_sim.pmu_conversation import Pmu
from firmware_sim.pmu_frames import PmuFrames
from hil.grid.model import Grid
from hil.grid.quantity import Quantity, base_of
from hil.grid.state import State
from hil.rig.feeds import with_base_voltages

_VERSION = 2
_HEADER = "Voltages estimated by gridhil"
_STATS = stat_of(0), stat_of(Quality.INVALID)


class EstimatePmu(Pmu):
    """An AC bus has the phasor "V", and a DC bus the analog "Vdc", in volts. No frequency is estimated."""

    def __init__(self, grid: Grid, idcode: int, rate_hz: Fraction, nominal_hz: int) -> None:
        """Raises FormatError for what the wire cannot carry."""
        super().__init__(rate_hz, 0, DeviceClock(0))
        self.idcode = idcode
        voltages = [Quantity("V", bus.name) for bus in grid.buses] + [Quantity("Vdc", b.name) for b in grid.dc_buses]
        stations = tuple(_station(each, number, nominal_hz) for number, each in enumerate(voltages, 1))
        self._frames = PmuFrames(Configuration(idcode, stations, rate_hz), _VERSION, has_cfg3=True)
        self._layout, sized = self._frames.codec.layout, with_base_voltages(grid)
        self._places = np.flatnonzero([each.kind in (Kind.PHASOR, Kind.ANALOG) for each in self._layout.channels])
        self._bases_v = np.array([base_of(sized, each) for each in voltages])

    def configuration_frame(self, kind: FrameType, now_ns: int) -> bytes:
        return self._frames.describe(kind, now_ns, 0)

    def header_frame(self, now_ns: int) -> bytes:
        return encode_header(self.idcode, _HEADER, now_ns, version=_VERSION)

    def measure(self, index: int, state: State | None = None) -> Reading:
        """A bus with no estimate is missing, and marked invalid."""
        values = np.full(len(self._layout.channels), MISSING)
        if state is not None:
            values[self._places] = np.concatenate((state.voltages, state.dc_voltages)) * self._bases_v
        quality = np.where(np.isnan(values[self._places]), Quality.INVALID, 0).astype(np.uint8).tobytes()
        return Reading(stamp_ns(index, self.rate_hz), self.send_time_ns(index), values, quality, self._layout)

    def encode(self, reading: Reading) -> bytes:
        stats = [_STATS[bool(quality)] for quality in reading.quality]
        return self._frames.encode(reading.timestamp_ns, reading.values, stats, 0)


def _station(voltage: Quantity, idcode: int, nominal_hz: int) -> PmuConfiguration:
    if voltage.is_phasor:
        return PmuConfiguration(voltage.at, idcode, (PhasorChannel("V"),), nominal_hz=nominal_hz)
    return PmuConfiguration(voltage.at, idcode, (), (AnalogChannel("Vdc"),), nominal_hz=nominal_hz)
