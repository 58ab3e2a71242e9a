"""Tries the limits of docs/limits.md: refusals under a memory cap, growth below the limits, and floods in real time.

    python -m benchmarks.limits [refusals] [growth] [floods] [tcp] [udp] [serial] [mqtt]

It exits 1 on a wrong outcome. Linux only. Run the floods on an idle machine.
"""

import json
import os
import resource
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

from benchmarks.flooders import flooding

CAP_BYTES = 10**9
PATIENCE_S = 300  # after which a run counts as hung
MOST_REFUSAL_S = 10
MOST_GROWTH = 15  # for ten times the input
MOST_MISSED = 0.02
MOST_FLOOD_MB = 20
FLOODS = {
    "tcp": ("behaves", "frames", "duplicates", "rubbish", "false starts", "configurations", "future", "past"),
    "udp": ("frames", "rubbish", "false starts", "configurations", "future"),
    "serial": ("frames", "rubbish", "false starts", "endless line", "future"),
    "mqtt": ("frames", "duplicates", "large messages", "future", "past"),
}

Row = tuple[str, bool]


@dataclass(frozen=True)
class Outcome:
    status: int
    output: str
    error: str
    cpu_s: float
    peak_mb: float
    record_mb: float


def run(rig: str, *words: str, limit: tuple[int, int] | None = None, command: str = "run") -> Outcome:
    """The `hil` command in a process of its own. `rig` is a bundled name, or a file's text."""
    with TemporaryDirectory() as folder, TemporaryFile("w+") as output, TemporaryFile("w+") as error:
        if "\n" in rig:
            Path(folder, "lab.toml").write_text(rig)
        process = subprocess.Popen(
            [sys.executable, "-m", "hil", command, "lab.toml" if "\n" in rig else rig, *words, "--json", "--out=run"],
            stdout=output,
            stderr=error,
            cwd=folder,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            preexec_fn=limit and partial(resource.setrlimit, limit[0], (limit[1], limit[1])),
        )
        watchdog = threading.Timer(PATIENCE_S, process.kill)
        watchdog.start()
        _, status, usage = os.wait4(process.pid, 0)
        watchdog.cancel()
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0), error.seek(0)
        record_mb = sum(path.stat().st_size for path in Path(folder).glob("run/run.sqlite*")) / 1e6
        cpu_s = usage.ru_utime + usage.ru_stime
        return Outcome(process.returncode, output.read(), error.read(), cpu_s, usage.ru_maxrss / 1e3, record_mb)


def rig_text(devices: int = 8, channels: int = 2, faults: int = 0, rate: int = 50, top: str = "", end: str = "") -> str:
    """Emulated PMUs that all measure the buses of one small grid."""
    lines = [f'format = 1\ngrid = "case14"\nrate = {rate}\nduration = "4 s"\n{top}']
    for device in range(devices):
        lines.append(f'[device.p{device}]\ndriver = "c37118"\naddress = "emulated"\n[device.p{device}.channels]')
        lines += [f'c{n} = "V:{(device * channels + n) % 14 + 1}"' for n in range(channels)]
    for n in range(faults):
        lines.append(f'[[fault]]\nkind = "loss"\nprobability = "1 %"\ndevice = "p{n % devices}"\nstart = "{n} ms"')
    return "\n".join([*lines, end])


def refusals() -> Iterator[Row]:
    loss = '[[fault]]\nkind = "loss"\nprobability = "1 %"\ndevice = "*"\n'
    delay = '[[fault]]\nkind = "delay"\ndevice = "*"\ndelay = "1 min"\n'
    step = '[[plant.event]]\nkind = "load-step"\nbus = 2\np = "1 kW"\nstart = "1 s"\n'
    often = rig_text(end=f'{loss}end = "1 ms"\nrepeat = "20 ms"')
    cases: dict[str, tuple[str, ...]] = {
        "10,001 devices": ("the most is 10,000", rig_text(devices=10_001)),
        "20,001 channels on a device": ("the most is 20,000", rig_text(1, 20_001)),
        "520,000 channels": ("the most is 500,000", rig_text(26, 20_000)),
        "1,001 faults": ("the most is 1,000", rig_text(faults=1001)),
        "1,000 faults on 1,000 devices": ("the most is 50,000", rig_text(1000, end=loss * 1000)),
        "A repeat of 2 ns": ("one period", rig_text(end=f'{loss}end = "1 ns"\nrepeat = "2 ns"')),
        "4 million windows": ("the most is 1,000,000", often, "--duration=24 h"),
        "A minute's delay on 500 devices": ("held back", rig_text(500, rate=240, end=delay)),
        "1,001 events": ("the most is 1,000", rig_text(end=step * 1001)),
        "A rate of 10,001": ("10000 a second", rig_text(rate=10_001)),
        "A duration of 10,000 h": ("400 days", rig_text(), "--duration=10000 h"),
        "A warm-up of 100 h": ("at most", rig_text(top='warm_up = "100 h"')),
        "A wait of 100 h": ("has room for", rig_text(top='wait = "100 h"\ndeadline = "200 h"')),
        "A delay of 100 h": ("has room for", rig_text(top='delay = "100 h"')),
    }
    capped = partial(run, limit=(resource.RLIMIT_DATA, CAP_BYTES))
    tries: list[tuple[str, str, int, Callable[[], Outcome]]] = [
        (name, wanted, 2, partial(capped, *words, "--virtual")) for name, (wanted, *words) in cases.items()
    ]
    sweep = "six-bus-lcc", "--vary=fault.1.offset=1 us:9 us:1000", "--seeds=100000"
    tries.append(("A sweep of 100 million trials", "the most is", 2, partial(capped, *sweep, command="sweep")))
    few_files = partial(run, rig_text(500), limit=(resource.RLIMIT_NOFILE, 256))
    tries.append(("500 devices and 256 open files", "ulimit -n", 3, few_files))
    yield "| Input | Exit status | CPU time | Peak memory | Message |\n" + "|---" * 5 + "|", True
    for name, wanted, status, attempt in tries:
        got = attempt()
        message = " ".join(got.error.split())
        is_right = got.status == status and wanted in message and got.cpu_s < MOST_REFUSAL_S
        yield f"| {name} | {got.status} | {got.cpu_s:.1f} s | {got.peak_mb:.0f} MB | {message[-130:]} |", is_right


def growth() -> Iterator[Row]:
    """Of a whole virtual run, less that of the smallest rig, which is mostly the start of the program."""
    run(rig_text(), "--virtual")  # so that the estimator is compiled

    def typical(text: str) -> Outcome:
        """The middle of three, since a short run's time is mostly the noisy start."""
        return sorted((run(text, "--virtual") for _ in range(3)), key=lambda each: each.cpu_s)[1]

    least = typical(rig_text(1, 14, rate=10))
    yield "| Size | From, to | CPU time | Memory |\n" + "|---" * 4 + "|", True
    for size, usual in {"devices": 100, "channels": 100, "faults": 100, "rate": 240}.items():
        both = typical(rig_text(**{size: usual})), run(rig_text(**{size: 10 * usual}), "--virtual")
        times_s = [max(each.cpu_s - least.cpu_s, 0.0) for each in both]
        sizes_mb = [max(each.peak_mb - least.peak_mb, 0.0) for each in both]
        is_right = all(each.status == 0 for each in both)
        # A figure below the noise of the start cannot carry a ratio.
        is_right &= times_s[1] <= MOST_GROWTH * max(times_s[0], 0.5) and sizes_mb[1] <= MOST_GROWTH * max(
            sizes_mb[0], 5
        )
        figures = "{:.1f} to {:.1f} s | {:.0f} to {:.0f} MB".format(*times_s, *sizes_mb)
        yield f"| {size} | {usual:,} to {10 * usual:,} | {figures} |", is_right


def floods(*links: str) -> Iterator[Row]:
    """One wild device beside the eight of six-bus-lcc, for 5 s. It turns after some 1.4 s of them."""
    yield "| Link | The device | Missed | Others absent | Memory | Record | Its alarms |\n" + "|---" * 7 + "|", True
    quiet = _beside("tcp", "behaves")
    for link in links:
        for habit in FLOODS[link]:
            got = quiet if habit == "behaves" else _beside(link, habit)
            if got.status not in (0, 1):
                yield f"| {link} | {habit} | {' '.join(got.error.split())[-200:]} |", False
                continue
            summary = json.loads(got.output)
            total = summary["instants"]["total"]
            missed = total - summary["instants"]["on_time"]
            absent = max(health["absent"] for name, health in summary["devices"].items() if name != "wild")
            own = [alarm for alarm in summary["alarms"] if alarm["device"] == "wild"]
            named = {"floods" if "it floods" in alarm["detail"] else alarm["kind"] for alarm in own}
            wanted = {"future": "wrong-time", "past": "wrong-time", "behaves": None}.get(habit, "floods")
            more_mb = got.peak_mb - quiet.peak_mb
            is_right = total == 250 and max(missed, absent) <= MOST_MISSED * total and more_mb <= MOST_FLOOD_MB
            is_right &= wanted in named if wanted else "floods" not in named
            figures = f"{missed} of {total} | {absent} | {more_mb:+.0f} MB | {got.record_mb:.1f} MB"
            yield f"| {link} | {habit} | {figures} | {', '.join(sorted(named))} |", is_right


def _beside(link: str, habit: str) -> Outcome:
    with flooding(link, habit) as table:
        channels = {f"channels.{name}": quantity for name, quantity in table.pop("channels").items()}
        keys: dict[str, Any] = table | channels
        sets = [f"--set=device.wild.{key}={json.dumps(value)}" for key, value in keys.items()]
        return run("six-bus-lcc", "--duration=5 s", "--set=fault=[]", *sets)


def main(*names: str) -> None:
    for name in set(names) - {"refusals", "growth", "floods", *FLOODS}:
        sys.exit(__doc__ and f'there is no part "{name}"\n\n{__doc__}')
    links = [link for link in FLOODS if not names or {link, "floods"} & {*names}]
    parts = [part() for part in (refusals, growth) if not names or part.__name__ in names]
    wrong, started_s = 0, time.monotonic()
    for part in [*parts, *([floods(*links)] if links else [])]:
        for line, is_right in part:
            print(line if is_right else f"{line} **wrong**", flush=True)
            wrong += not is_right
        print()
    print(f"{wrong} wrong, in {time.monotonic() - started_s:.0f} s")
    sys.exit(wrong > 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
