"""Reads each kind of file at a usual size and at ten times that, then offers files past the limits under a 1 GB cap.

    python -m benchmarks.file_sizes

It exits 1 if a file is misread, if time or memory grows over twice as fast as the file, or if a refusal is wrong or
slow. Each reading has a process of its own, and the times are of the processor. It needs Linux.
"""

import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each thread takes address space

from drivers.errors import FormatError
from hil.cli.estimate_file import MOST_MEASUREMENTS, MeasurementFile
from hil.errors import InputError
from hil.grid.file import load_grid
from hil.plant.trajectory_file import read_snapshots
from hil.rig.devices.csv import CsvDevice
from hil.rig.load import load_rig, read_device

CAP_BYTES = 10**9
MOST_GROWTH = 20
LEAST_MB = 2  # less is lost in the allocator's steps
GRID = load_grid("case118")
BUSES = range(1, 119)


def rig(count: int) -> Iterator[str]:
    yield 'format = 1\ngrid = "case118"\nrate = 50'
    for k in range(count):
        yield f'[device.p{k}]\ndriver = "c37118"\naddress = "emulated"\nidcode = {k + 1}'
        yield f'channels.V = "V:{k % 118 + 1}"'


def grid(count: int) -> Iterator[str]:
    yield 'format = 1\nfrequency = "50 Hz"'
    yield from (f'[bus.{k}]\nvoltage = "400 kV"' for k in range(count))
    yield from (f'[[branch]]\nfrom = {k}\nto = {k + 1}\nr = "0.01 pu"\nx = "0.1 pu"' for k in range(count - 1))


def matpower(count: int) -> Iterator[str]:
    yield "function mpc = chain\nmpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = ["
    yield from (f"{k} {3 if k == 1 else 1} 1 0 0 0 1 1 0 400 1 1.1 0.9;" for k in range(1, count + 1))
    yield "];\nmpc.gen = [1 0 0 99 -99 1 100 1 99 0];\nmpc.branch = ["
    yield from (f"{k} {k + 1} 0.01 0.1 0 0 0 0 0 0 1 -360 360;" for k in range(1, count))
    yield "];"


def raw(count: int) -> Iterator[str]:
    yield "0, 100.0, 33, 0, 0, 50.0\nchain\n"
    yield from (f"{k}, 'B{k}', 400.0, {3 if k == 1 else 1}" for k in range(1, count + 1))
    yield "0\n0\n0\n1, '1', 0.0\n0"
    yield from (f"{k}, {k + 1}, '1', 0.01, 0.1" for k in range(1, count))
    yield "0\nQ"


def snapshot(count: int) -> Iterator[str]:
    yield "quantity,value,angle,sigma"
    yield from (f"V:{k % 118 + 1},1.01,-5.2,0.001" for k in range(count))


def series(count: int) -> Iterator[str]:
    yield "time,quantity,value,angle,sigma"
    yield from (f"{k / 50},V:{bus},1.01,-5.2,0.001" for k in range(count) for bus in BUSES)


def trajectory(count: int) -> Iterator[str]:
    yield "time," + ",".join(f"V:{bus},V:{bus} angle" for bus in BUSES)
    yield from (f"{k / 50}" + ",1.01,-5.2" * len(BUSES) for k in range(count))


def export(count: int, columns: int = 4) -> Iterator[str]:
    yield "Time" + "".join(f";P{column}" for column in range(columns))
    yield from (f"{1767225600 + k}" + ";1,5" * columns for k in range(count))


def read_export(path: Path) -> int:
    keys = {"driver": "csv"} | (CsvDevice.guesses(str(path)) or [{"address": f"capture:{path}"}])[0]
    return sum(1 for _ in read_device(keys, "rig", "device", Path(), Fraction(1)).recording(path, {}).chunks())


def read_measurements(path: Path) -> int:
    return sum(len(each.measurements) for each in MeasurementFile(GRID, path))


Reader = Callable[[Path], int]
READERS: dict[str, Reader] = {
    "rig.toml": lambda path: len(load_rig(path).devices),
    "grid.toml": lambda path: len(load_grid(path).buses),
    "case.m": lambda path: len(load_grid(path).buses),
    "case.raw": lambda path: len(load_grid(path).buses),
    "measurements.csv": read_measurements,
    "trajectory.csv": lambda path: len(read_snapshots(GRID, path)),
    "export.csv": read_export,
}
# The file, what is counted, its usual count, its lines, and the count that its reader must return.
SIZES: list[tuple[str, str, int, Callable[[int], Iterable[str]], Callable[[int], int]]] = [
    ("rig.toml", "devices", 200, rig, int),
    ("grid.toml", "buses", 2000, grid, int),
    ("case.m", "buses", 5000, matpower, int),
    ("case.raw", "buses", 2000, raw, int),
    ("measurements.csv", "rows", 10_000, snapshot, int),
    ("measurements.csv", "times", 100, series, lambda count: count * len(BUSES)),
    ("trajectory.csv", "times", 250, trajectory, int),
    ("export.csv", "rows", 5000, export, int),
    ("export.csv", "columns", 400, lambda count: export(200, count), lambda count: 200),
]


def _read(path: Path, cap_bytes: int) -> tuple[int | str, float, float]:
    resource.setrlimit(resource.RLIMIT_AS, (cap_bytes, cap_bytes))
    signal.alarm(300)  # a hang ends the benchmark
    start_s, start_kb = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    try:
        outcome: int | str = READERS[path.name](path)
    except (InputError, FormatError) as error:
        outcome = str(error)
    return outcome, time.process_time() - start_s, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - start_kb) / 1e3


def measured(path: Path) -> tuple[int | str, float, float]:
    """What is read or the refusal, the seconds, and the megabytes added. It removes the file."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as process:
        result = process.submit(_read, path, CAP_BYTES).result()
    path.rmdir() if path.is_dir() else path.unlink()
    return result


def save(path: Path, lines: Iterable[str]) -> Path:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(line + "\n" for line in lines)
    return path


def growth(folder: Path) -> Iterator[bool]:
    print("| File | Usual | Time | Memory | Ten times: time | Memory |\n" + "|---" * 6 + "|")
    for name, noun, usual, lines, expected in SIZES:
        READERS[name](save(folder / name, lines(3)))  # imports are not measured
        (few, few_s, few_mb), (many, many_s, many_mb) = (
            measured(save(folder / name, lines(n * usual))) for n in (1, 10)
        )
        is_right = (few, many) == (expected(usual), expected(10 * usual))
        is_linear = many_s < MOST_GROWTH * few_s and many_mb < MOST_GROWTH * max(few_mb, LEAST_MB)
        figures = f"{few_s:.2f} s | {few_mb:.0f} MB | {many_s:.2f} s | {many_mb:.0f} MB"
        fault = f" WRONG: {few}, {many}" if not is_right else "" if is_linear else " GROWS TOO FAST"
        print(f"| {name} | {usual:,} {noun} | {figures} |{fault}")
        yield not fault


def _sparse(path: Path) -> None:
    path.touch()
    os.truncate(path, 2 * 10**9)


def _text(*lines: str) -> Callable[[Path], object]:
    return lambda path: save(path, lines)


def refusals(folder: Path) -> Iterator[bool]:
    tables, tomls = [name for name in READERS if name.endswith(".csv")], ["rig.toml", "grid.toml"]
    cases = [
        ("/dev/zero", READERS, lambda path: path.symlink_to("/dev/zero"), ("a pipe or a device",)),
        ("a named pipe", READERS, os.mkfifo, ("a pipe or a device",)),
        ("a folder", READERS, Path.mkdir, ("is a folder",)),
        ("2 GB, sparse", READERS, _sparse, ("the limit for this kind", "not text")),
        ("a line of 20 MB", READERS, _text("1" * 20_000_000), ("longer than the limit",)),
        ("a million columns", tables, _text("," * 10**6), ("columns, and the limit",)),
        ("a million brackets", [*tomls, "case.m"], _text("a = " + "[" * 10**6), ("nested too deeply",)),
        ("a key of 500,000 parts", tomls, _text("a." * 500_000 + "a = 1"), ("nested too deeply",)),
        ("too many measurements", tables[:1], lambda path: save(path, snapshot(2 * MOST_MEASUREMENTS)), ("limit of",)),
    ]
    print("\n| Refused | Kinds of file | Longest time | Most memory |\n" + "|---" * 4 + "|")
    for title, names, make, causes in cases:
        results = []
        for name in names:
            make(folder / name)
            results.append(measured(folder / name))
        outcomes, times_s, sizes_mb = zip(*results, strict=True)
        wrong = [each for each in outcomes if not any(cause in str(each) for cause in causes)]
        fault = f" WRONG: {wrong}" if wrong else " SLOW" * (max(times_s) > 15)
        print(f"| {title} | {len(names)} | {max(times_s):.2f} s | {max(sizes_mb):.0f} MB |{fault}")
        yield not fault


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        passed = [*growth(Path(scratch)), *refusals(Path(scratch))]
    sys.exit(not all(passed))
