"""Ten minutes of real time, with every driver, under random faults of every kind."""

import json
import random
import time
from pathlib import Path

import psutil

from benchmarks.failures.trial import ROOT, Hil, require

_DURATION_S = 600
_RATE_HZ = 25
_FAULT_EVERY_S = 2
_MOST_GROWTH = {"MB": 10, "descriptors": 2, "threads": 2, "tasks": 2}

_RTU = """
[device.rtu]
driver = "modbus"
address = "emulated"
rate = 5
accuracy = "0.5 %"
channels.volts = { measures = "Vdc:d2", table = "holding", register = 0, type = "float32" }
"""
_PMUS = ("pmu1", "pmu2", "pmu3", "pdc")
_FRAMED = (*_PMUS, "front-end", "sensor")
_ALL = (*_FRAMED, "meter", "rtu")
_KINDS = {
    "time-skew": (_PMUS, {"offset": "400 us"}),
    "time-drift": (_PMUS, {"rate": "200 ppm"}),
    "time-jitter": (_PMUS, {"offset": "100 us"}),
    "time-spikes": (_PMUS, {"offset": "300 us", "probability": "30 %"}),
    "time-jump": (_PMUS, {}),
    "leap-second": (_PMUS, {}),
    "angle-bias": (_PMUS, {"size": "1 deg"}),
    "gross-error": (_ALL, {"size": "20 sigma"}),
    "gain-error": (_ALL, {"size": "5 %"}),
    "offset-error": (("front-end", "meter", "sensor", "rtu"), {"size": "0.05 pu"}),
    "frozen": (_ALL, {}),
    "reversed-polarity": (_ALL, {}),
    "swapped-phases": (_PMUS, {}),
    "saturation": (_ALL, {"limit": "0.5 pu"}),
    "noise": (_ALL, {"size": "10 sigma"}),
    "loss": (_ALL, {"probability": "30 %", "burst": 2}),
    "outage": (_ALL, {}),
    "delay": (_ALL, {"delay": "300 ms"}),
    "delay-jitter": (_ALL, {"delay": "60 ms"}),
    "duplicates": (_ALL, {}),
    "reordering": (_ALL, {}),
    "slow-estimator": ((), {"delay": "45 ms", "probability": "30 %"}),
    "gps-loss": ((*_PMUS, "front-end"), {"drift": "100 ppm"}),
    "corrupt-frames": (_FRAMED, {"probability": "30 %"}),
    "cut-frames": (_FRAMED, {"probability": "30 %"}),
    "disconnect": (_ALL, {}),
    "reboot": (_ALL, {}),
    "reconfigure": (_PMUS, {"reverse": True, "numbers": "integer"}),
}
_LINK_KINDS = ("disconnect", "reboot") * 4  # where a leak is most likely, so more often


def soak_rig(seed: int) -> str:
    text = (ROOT / "rigs/mixed-lab.toml").read_text().replace('duration = "10 s"', f'duration = "{_DURATION_S} s"')
    rng, text = random.Random(seed), text + _RTU
    kinds: list[str] = []
    for slot_s in range(2, _DURATION_S - 10, _FAULT_EVERY_S):
        kinds = kinds or rng.sample([*_KINDS, *_LINK_KINDS], len(_KINDS) + len(_LINK_KINDS))
        kind, start_s = kinds.pop(), slot_s + rng.random()
        devices, keys = _KINDS[kind]
        fault = {"kind": kind, **keys, "start": f"{start_s:.2f} s", "end": f"{start_s + rng.uniform(1.1, 3):.2f} s"}
        fault |= {"device": rng.choice(devices)} if devices else {}
        text += "\n[[fault]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in fault.items())
    return text


def ten_minutes_of_random_faults(place: Path) -> str:
    (place / "soak.toml").write_text(soak_rig(seed=1))
    folder, words = place / "run", ("--set", "connect_timeout=60 s")
    with Hil(place, "run", "soak.toml", *words, "--out", folder, hooks={"TRIAL_TASKS": str(place)}) as bench:
        bench.wait_for_instants(folder, 50)
        watched = {"bench": bench.process, "emulators": bench.child("emulator_main")}
        samples: dict[str, list[tuple[float, ...]]] = {name: [] for name in watched}
        end_s = time.monotonic() + _DURATION_S - 10
        while time.monotonic() < end_s:
            require(bench.process.poll() is None, f"it broke off: {bench.last_words}")
            for name, process in watched.items():
                samples[name].append(_census(process, place))
            time.sleep(1)
        summary = bench.verdict(folder, "pass", "fail")
    instants = summary["instants"]
    require(instants["total"] == _DURATION_S * _RATE_HZ, f"{instants['total']} instants")
    require(all(fault["reached"] for fault in summary["faults"]), "a fault was not reached")
    reconnects = sum(health["reconnects"] for health in summary["devices"].values())
    growths = "; ".join(f"{name}: {_growth(name, each)}" for name, each in samples.items())
    return (
        f"{len(summary['faults'])} faults of {len(_KINDS)} kinds, {reconnects} reconnects; {instants['total']} "
        f"instants, with the misses {summary['miss_causes']}; {growths}"
    )


def _census(process: psutil.Process, place: Path) -> tuple[float, ...]:
    tasks = int((place / f"{process.pid}.tasks").read_text().split()[-1])
    return process.memory_info().rss / 1e6, process.num_fds(), process.num_threads(), tasks


def _growth(name: str, samples: list[tuple[float, ...]]) -> str:
    """From the second fifth of the run, by when each kind has struck, to the last. Medians, as links come and go."""
    fifth, figures = len(samples) // 5, []
    for (unit, most), series in zip(_MOST_GROWTH.items(), zip(*samples, strict=True), strict=True):
        early, late = (sorted(part)[fifth // 2] for part in (series[fifth : 2 * fifth], series[-fifth:]))
        figures.append(f"{early:.0f} to {late:.0f} {unit}")
        require(late - early <= most, f"{name}: a leak, from {figures[-1]}")
    return ", ".join(figures)
