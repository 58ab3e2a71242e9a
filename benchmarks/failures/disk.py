"""A disk that fills. It is a small tmpfs for a user who may mount one, and else a limit on the size of a file."""

import os
import resource
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from benchmarks.failures.trial import (
    STEADY,
    Hil,
    finished,
    require,
    require_accounted,
    require_reported_as_cut_short,
)

_LARGEST_FILE_BYTES = 4096  # enough for what the command prints


class _Disk:
    def __init__(self, path: Path) -> None:
        self.path, self.folder = path, path / "run"

    def fill(self, bench: Hil) -> None:
        if not self.path.is_mount():
            bench.process.rlimit(resource.RLIMIT_FSIZE, (_LARGEST_FILE_BYTES, _LARGEST_FILE_BYTES))
            return
        with (self.path / "filler").open("wb", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(2**20))

    def free(self) -> None:
        (self.path / "filler").unlink(missing_ok=True)


@contextmanager
def _disk(place: Path) -> Iterator[_Disk]:
    path = place / "disk"
    path.mkdir()
    if os.geteuid() == 0:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", path], capture_output=True, check=False)
    try:
        yield _Disk(path)
    finally:
        if path.is_mount():
            subprocess.run(["umount", path], check=True)


@contextmanager
def _filled_at(place: Path, pause: str) -> Iterator[tuple[Hil, _Disk]]:
    with _disk(place) as disk:
        words = ("run", *STEADY, "--duration", "1 s", "--out", disk.folder)
        with Hil(place, *words, hooks={"TRIAL_PAUSE": pause}) as bench:
            bench.wait_for_pause()
            disk.fill(bench)
            bench.process.resume()
            yield bench, disk


def _before_the_first_instant(place: Path, pause: str) -> str:
    with _filled_at(place, pause) as (bench, disk):
        bench.end(3)
        require(not disk.folder.exists(), "its folder is left, so the same command cannot be tried again")
    return bench.last_words


def disk_full_from_the_start(place: Path) -> str:
    return _before_the_first_instant(place, "os.mkdir disk/run")


def disk_full_as_the_record_is_made(place: Path) -> str:
    return _before_the_first_instant(place, "sqlite3.connect run.sqlite")


def disk_full_in_the_warm_up(place: Path) -> str:
    return _before_the_first_instant(place, "open deadline-misses.csv")


def disk_full_in_mid_run(place: Path) -> str:
    with _disk(place) as disk, Hil(place, "run", *STEADY, "--duration", "2 min", "--out", disk.folder) as bench:
        bench.wait_for_instants(disk.folder)
        disk.fill(bench)
        bench.end(3, saying=str(disk.folder))
        disk.free()
        require(require_reported_as_cut_short(disk.folder)["instants"]["total"] >= 10, "instants are lost")
    return bench.last_words


def disk_full_at_the_summary(place: Path) -> str:
    with _filled_at(place, "open summary.json") as (bench, disk):
        bench.end(3, saying="hil report")
        disk.free()
        require(not list(disk.folder.glob("summary*")), "a part of the summary is left")
        finished(place, "report", disk.folder)
        require(require_accounted(disk.folder)["verdict"] == "pass", "hil report does not recover the verdict")
    return bench.last_words


def disk_full_at_the_report(place: Path) -> str:
    with _filled_at(place, "open report.html") as (bench, disk):
        bench.verdict(disk.folder, "pass")
        require("There is no report.html" in bench.out, "nothing says that the report is missing")
        require(not (left := [*disk.folder.glob("report*"), *disk.folder.glob("*.partial")]), f"{left} is left")
    return "a pass, with a note that there is no report"


def disk_full_under_standard_output(place: Path) -> str:
    words = ("run", *STEADY, "--duration", "1 s", "--virtual", "--json")
    with Path("/dev/full").open("w") as full, Hil(place, *words, stdout=full) as bench:
        bench.end(3, saying="No space left")
    return bench.last_words
