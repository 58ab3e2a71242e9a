"""The share of clean instants at which the bench raises an alarm, on six buses and on 1,354.

    OPENBLAS_NUM_THREADS=1 python benchmarks/false_alarms.py [INSTANTS] [CASE ...]

Both go through the loop's own pipeline: its sigmas, its estimator and its diagnosis. The six buses have the
emulators and their bytes too. Emulating 1,000 PMUs takes longer than all the rest, so there the noise is drawn
here, at the rig's accuracy. It exits 1 if 0.1 % of the instants or more are under an alarm.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.reading import Reading
from hil.bench.emulators import Emulation
from hil.bench.pipeline import Pipeline
from hil.bench.playback import emulated_chunks
from hil.bench.preparation import estimator_of
from hil.bench.run import run_unkept
from hil.bench.startup import Startup
from hil.loop.channel_map import ChannelIndex
from hil.loop.clock import VIRTUAL_EPOCH_NS, VirtualClock
from hil.rig.load import load_rig
from hil.rig.rig import Rig

RATE_HZ, LIMIT = 50, 1e-3
PLACED = """
format = 1
grid = "{grid}"
rate = 50
emulator.ideal = true
placement = {{ pmus = "redundant", per_concentrator = 100, pmu.accuracy = "0.1 %" }}
"""

Alarms = list[tuple[str, int]]  # each one's kind, and how many instants it spans


def emulated(name: str, instants: int) -> Alarms:
    rig = load_rig(name, {"fault": [], "duration": f"{instants / RATE_HZ} s"})
    summary = run_unkept(rig, None, {})
    assert summary["instants"]["on_time"] == instants
    return [(each["kind"], round((each["end_s"] - each["start_s"]) * RATE_HZ)) for each in summary["alarms"]]


def drawn(grid: str, instants: int) -> Alarms:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "clean.toml")).write_text(PLACED.format(grid=grid), encoding="utf-8")
        rig = load_rig(path, {"duration": f"{instants / RATE_HZ} s"})
    exact, rng = list(exact_readings(rig)), np.random.default_rng(0)
    sigmas = [sigmas_of(rig, device, reading) for device, reading in enumerate(exact)]
    startup = Startup(rig, str, VIRTUAL_EPOCH_NS, {}, None)
    for device, reading in enumerate(exact):
        startup.receive(device, [reading], 0)
    plan, clock, served = startup.conclude(exact[0].arrival_ns), VirtualClock(), []
    pipeline = Pipeline(
        rig, plan, clock, estimator_of(rig), {}, lambda ruling: served.append(bool(ruling.estimate)), lambda *_: None
    )
    for index in range(plan.schedule.first, plan.schedule.first + instants):
        stamp_ns = rig.cadence.time_ns(index)
        clock.wait_until(arrival_ns := stamp_ns + plan.schedule.delay_ns)
        for device, (reading, sigma) in enumerate(zip(exact, sigmas, strict=True)):
            values = reading.values + sigma * rng.standard_normal(2 * len(sigma)).view(np.complex128)
            pipeline.receive(device, [replace(reading, timestamp_ns=stamp_ns, arrival_ns=arrival_ns, values=values)])
    assert sum(served) == instants
    alarms = pipeline.alarms.take_changed()
    return [(each.trouble.kind.value, (each.end_ns - each.start_ns) // rig.cadence.period_ns) for each in alarms]


def exact_readings(rig: Rig) -> Iterator[Reading]:
    for device, firmware in Emulation.of(rig).firmwares().items():
        decoder, chunks = rig.devices[device].decoder(), emulated_chunks(firmware, VIRTUAL_EPOCH_NS)
        fed = (decoder.feed(data, arrival_ns) for arrival_ns, data in chunks if isinstance(data, bytes))
        yield next(filter(None, fed))[0]


def sigmas_of(rig: Rig, device: int, reading: Reading) -> np.ndarray:
    index, sigmas = ChannelIndex(reading.layout), np.zeros(len(reading.values))
    for channel, (measurement, _) in rig.feeds[device].taps.items():
        sigmas[index.place(channel)] = measurement.sigma(abs(reading.values[index.place(channel)]))
    return sigmas


CASES = {"six-bus-lcc": emulated, "case1354pegase": drawn}


def main(instants: int, names: list[str]) -> int:
    worst = 0.0
    for name in names:
        alarms = CASES[name](name, instants)
        share = sum(span for _, span in alarms) / instants
        kinds = ", ".join(sorted({kind for kind, _ in alarms}))
        print(f"{name}: {len(alarms)} alarms over {share:.3%} of {instants:,} instants ({kinds})", flush=True)
        worst = max(worst, share)
    return int(worst >= LIMIT)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 100_000, sys.argv[2:] or list(CASES)))
