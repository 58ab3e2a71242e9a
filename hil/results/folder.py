"""Claims a run's folder, so that no run ever overwrites another."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import TextIO

from hil.errors import BenchError, InputError

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


@dataclass(frozen=True, slots=True)
class RunFolder:
    path: Path
    made: tuple[Path, ...] = ()  # the folders that did not exist before, innermost first

    @property
    def record(self) -> Path:
        return self.path / "run.sqlite"

    @property
    def summary(self) -> Path:
        return self.path / "summary.json"

    @property
    def misses(self) -> Path:
        return self.path / "deadline-misses.csv"

    def discard_if_unused(self) -> None:
        if self.record.exists() and self.record.stat().st_size == 0:
            self.discard()

    def discard(self) -> None:
        """Undo the claim of a run that never began, so that the same command can be tried again."""
        with suppress(OSError):
            for file in (*self.path.glob(f"{self.record.name}-*"), self.misses, self.record):
                file.unlink(missing_ok=True)
            for folder in self.made:
                folder.rmdir()


def claim_folder(out: Path | None, rig_name: str) -> RunFolder:
    """`out` itself, if it is new or empty; without it, a new folder under `runs`."""
    stem = f"{rig_name}-{datetime.now(UTC):%Y%m%d-%H%M%S}"
    for attempt in count(1):
        path = out or Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder = RunFolder(path, tuple(each for each in (path, *path.parents) if not each.exists()))
            if path.exists() and not path.is_dir():
                raise InputError(f"{path}: this is a file; name a new folder for the run")
            path.mkdir(parents=True, exist_ok=True)
            if not any(path.iterdir()) and _create(folder.record):
                return folder
        except OSError as error:
            kind = BenchError if error.errno in _DISK_FULL else InputError
            raise kind(f"{path}: cannot make the run folder: {error.strerror}") from None
        if out is not None:
            break
    raise InputError(f"{out}: this folder is not empty, and a run never overwrites anything; name a new one")


@contextmanager
def written_whole(file: Path) -> Iterator[TextIO]:
    """The file appears only once all of it is written, so that neither a kill nor a full disk leaves a part."""
    partial = file.with_name(f"{file.name}.partial")
    partial.unlink(missing_ok=True)  # in someone else's folder it might be a link to a file of ours
    try:
        with partial.open("x", encoding="utf-8", errors="replace", newline="") as text:
            yield text
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def _create(file: Path) -> bool:
    try:
        file.touch(exist_ok=False)
    except FileExistsError:  # another run got there first
        return False
    return True
