"""A concentrator's stations, sampled together, against each one's own signal."""

import numpy as np
import pytest

from firmware_sim.clock import lag
from hil.bench.emulators import Emulation
from hil.rig.load import load_rig

START_NS = 1_800_000_000 * 10**9


def test_each_station_has_its_own_values_frequency_and_clock_while_the_grid_swings():
    changes = {
        "placement.per_concentrator": 20,
        "placement.pmu.emulator.noise": "0 %",
        "plant.event": [{"kind": "load-step", "bus": 59, "p": "80 MW", "start": "0 s"}],
    }
    feed = load_rig("case118", changes).feeds[1]
    stations = list(dict.fromkeys(channel.partition("/")[0] for channel in feed.taps))
    rig = load_rig("case118", changes | {"device.pdc2.emulator.clock_offset": {stations[3]: "400 us"}})
    emulation = Emulation.of(rig)
    pmu = emulation.firmwares()[1]
    index = int(START_NS * pmu.rate_hz / 10**9) + 7
    pmu.measure(index)  # what was sampled before the start was known must not be used after
    emulation.stage.start_ns = START_NS
    reading, expected = pmu.measure(index), []
    for station in stations:
        offset_ns = 400_000 * (station == stations[3])
        signal = emulation.stage.signal(feed, [name for name in feed.taps if name.startswith(f"{station}/")])
        phasors, *frequency_and_rocof = signal(reading.timestamp_ns - offset_ns)
        expected += [*phasors * lag(rig.nominal_hz, offset_ns), *frequency_and_rocof]
    assert reading.values == pytest.approx(np.array(expected), rel=1e-9, abs=1e-9)
