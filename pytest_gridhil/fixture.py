"""What the `bench` fixture gives a test."""

import asyncio
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import pytest

from hil.api import load, run_loaded
from hil.bench.bookkeeping import RunResult
from hil.bench.running import Running, running_rig
from hil.errors import HilError, InputError
from hil.rig.rig import Rig
from pytest_gridhil.properties import junit_properties

_LONGEST_NAME = 80


class Bench:
    def __init__(self, test: pytest.Item, lab_rig: Path | None, runs: Path) -> None:
        self.results: list[RunResult] = []
        self._test = test
        self._lab_rig = lab_rig
        self._runs = runs

    def run(
        self,
        rig: str | PathLike[str] | None = None,
        *,
        duration: str | None = None,
        virtual: bool = False,
        seed: int | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> RunResult:
        """As `hil.run`. `--rig` replaces `rig`, and if that has a real device, the run is in real time."""
        __tracebackhide__ = True
        try:
            loaded = load(self._chosen(rig), duration, seed, overrides)
            result = run_loaded(loaded, virtual and self._can_be_virtual(loaded), self._new_folder())
        except HilError as error:
            raise error.with_traceback(None) from None  # its message says all, and the test's line is the place
        self._note(loaded, result)
        return result

    @asynccontextmanager
    async def running(
        self,
        rig: str | PathLike[str] | None = None,
        *,
        duration: str | None = None,
        virtual: bool = False,
        seed: int | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> AsyncIterator[Running]:
        """As `hil.running`, with the rig and the clock chosen as in `run`."""
        loaded = await asyncio.to_thread(load, self._chosen(rig), duration, seed, overrides)
        run = None
        try:
            async with running_rig(loaded, virtual and self._can_be_virtual(loaded), self._new_folder()) as run:
                yield run
        finally:
            if run is not None:
                with suppress(HilError):  # a run that broke off has no result
                    self._note(loaded, run.result)

    def _chosen(self, rig: str | PathLike[str] | None) -> str | PathLike[str]:
        if (chosen := self._lab_rig or rig) is None:
            raise InputError("name a rig, or mark the test with pytest.mark.needs_hardware to leave that to --rig")
        return chosen

    def _can_be_virtual(self, rig: Rig) -> bool:
        """Without --rig, a real device in a virtual run is the test's mistake, and the run refuses it."""
        return self._lab_rig is None or not any(device.is_real for device in rig.devices)

    def _new_folder(self) -> Path:
        stem = re.sub(r"[^\w-]+", "-", self._test.name).strip("-")[:_LONGEST_NAME]
        try:
            self._runs.mkdir(parents=True, exist_ok=True)
            numbers = count(1)
            while True:
                with suppress(FileExistsError):
                    (folder := self._runs / f"{stem}-{next(numbers)}").mkdir()
                    return folder
        except OSError as error:
            raise InputError(f"{self._runs}: cannot make a run folder in it: {error.strerror}") from None

    def _note(self, rig: Rig, result: RunResult) -> None:
        self.results.append(result)
        prefix = "hil" if len(self.results) == 1 else f"hil{len(self.results)}"
        self._test.user_properties += [(f"{prefix}.{name}", value) for name, value in junit_properties(rig, result)]
