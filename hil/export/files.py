"""Writes a set of new files: all of them or none, and never over another."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from hil.errors import BenchError, InputError

Fill = Callable[[BinaryIO], None]


def write_new(folder: Path, fills: Mapping[str, Fill]) -> list[Path]:
    """`fills` gives, for each file's name, what writes it."""
    paths = [folder / name for name in fills]
    with ExitStack() as undo:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot make this folder: {error.strerror}; name another with --out") from None
        files = []
        for path in paths:
            files.append(_create(path))
            undo.callback(path.unlink, missing_ok=True)
            undo.enter_context(files[-1])
        for path, file, fill in zip(paths, files, fills.values(), strict=True):
            try:
                with file:
                    fill(file)
            except OSError as error:
                raise BenchError(f"{path}: cannot write it: {error.strerror or error}") from None
        undo.pop_all()
    return paths


def _create(path: Path) -> BinaryIO:
    try:
        return path.open("xb")
    except FileExistsError:
        raise InputError(f"{path}: it exists, and an export never overwrites; name another folder with --out") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}; name another folder with --out") from None
