"""How much faster than real time a virtual run goes, with its faults, its run folder and its summary.

python benchmarks/virtual.py [RIG] [--profile]
"""

import argparse
import cProfile
import platform
import pstats
import statistics
import tempfile
import time
from collections.abc import Callable

import hil
from hil.rig.load import load_rig
from hil.sweep.plan import Plan
from hil.sweep.trial import run_trial

AIM = 20
REPEATS = 9


def whole_run(rig: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        hil.run(rig, virtual=True, out=folder)


def report(name: str, work: Callable[[], object], duration_s: float) -> None:
    """The first call loads the compiled solver, and is left out. Processor time shows a busy machine for what it is."""
    work()
    spent_s: dict[str, list[float]] = {"wall": [], "processor": []}
    for _ in range(REPEATS):
        wall_s, processor_s = time.perf_counter(), time.process_time()
        work()
        spent_s["wall"].append(time.perf_counter() - wall_s)
        spent_s["processor"].append(time.process_time() - processor_s)
    for clock, times_s in spent_s.items():
        median, best = duration_s / statistics.median(times_s), duration_s / min(times_s)
        print(f"{name:16}{clock:10} median {median:5.1f}, best {best:5.1f} times real time (aim {AIM})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rig", nargs="?", default="six-bus-lcc")
    parser.add_argument("--profile", action="store_true")
    asked = parser.parse_args()
    packed = Plan(asked.rig, {}, None, [], 1, None).setup({}).packed()
    duration_s = (load_rig(asked.rig).settings.duration_ns or 0) / 1e9
    print(f"{asked.rig}, {duration_s:g} s; {platform.platform()}, Python {platform.python_version()}")
    report("hil.run", lambda: whole_run(asked.rig), duration_s)
    report("a sweep's trial", lambda: run_trial(packed, 0), duration_s)
    if asked.profile:
        with cProfile.Profile() as profile:
            whole_run(asked.rig)
        pstats.Stats(profile).strip_dirs().sort_stats("cumulative").print_stats(60)


if __name__ == "__main__":
    main()
