"""The latencies and memory of a real-time run, beside what the machine itself allows.

python benchmarks/latency.py [RIG] [DURATION]
"""

import asyncio
import json
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil

AIMS_MS = {"estimate": 0.5, "bench": 1.0}
AIM_MB = 300


def run_bench(rig: str, duration: str) -> tuple[dict[str, dict[str, object]], list[float]]:
    """The run's summary, and the peak resident memory in MB of the bench and then of its emulators."""
    peaks: dict[int, int] = {}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as printed:
        words = [sys.executable, "-m", "hil", "run", rig, "--duration", duration, "--out", folder, "--json"]
        with psutil.Popen(words, stdout=printed, stderr=subprocess.DEVNULL) as bench:
            while bench.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    for process in (bench, *bench.children()):
                        peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
                time.sleep(0.5)
        if bench.returncode > 1:
            sys.exit(f"the run failed; try: hil run {rig}")
        printed.seek(0)
        return json.load(printed), [peak / 1e6 for peak in peaks.values()]


async def idle_lateness_ms(period_s: float, count: int) -> list[float]:
    """How late an event loop with nothing to do wakes up."""
    start, lateness = time.monotonic(), []
    for index in range(1, count + 1):
        await asyncio.sleep(start + index * period_s - time.monotonic())
        lateness.append((time.monotonic() - start - index * period_s) * 1e3)
    return lateness


def main(rig: str = "six-bus-lcc", duration: str = "30 s") -> None:
    run_bench(rig, "0.2 s")  # fills the cache of compiled code
    summary, peaks_mb = run_bench(rig, duration)
    idle = sorted(asyncio.run(idle_lateness_ms(0.02, 500)))
    print(f"{rig} for {duration}; {psutil.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(f"{'ms':22}{'p50':>8}{'p99':>8}{'max':>8}")
    for stage, spread in summary["latency_ms"].items():
        if isinstance(spread, dict):
            aim = (
                f"   p50 is {spread['p50'] / AIMS_MS[stage]:.2f} of the aim of {AIMS_MS[stage]} ms"
                if stage in AIMS_MS
                else ""
            )
            print(f"{stage:22}{spread['p50']:8.3f}{spread['p99']:8.3f}{spread['max']:8.3f}{aim}")
    print(f"{'idle loop wakes late':22}{statistics.median(idle):8.3f}{idle[-6]:8.3f}{idle[-1]:8.3f}")
    print(f"instants: {summary['instants']}; misses by cause: {summary['miss_causes']}")
    for name, peak_mb in zip(("bench", "emulators"), peaks_mb, strict=False):
        print(f"peak memory of the {name}: {peak_mb:.0f} MB, {peak_mb / AIM_MB:.2f} of the aim of {AIM_MB} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
