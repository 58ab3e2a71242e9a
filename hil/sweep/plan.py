"""What a sweep is asked to do, checked before any trial runs."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from hil.bench.emulators import Emulation
from hil.bench.preparation import check_addresses
from hil.bench.recordings import Recordings
from hil.errors import InputError, located, quoted
from hil.grid.file import grid_to_table
from hil.inputs.units import split_amount
from hil.plant import Plant
from hil.rig.devices.device import CAPTURE
from hil.rig.load import load_rig
from hil.rig.rig import Rig
from hil.sweep.axes import Axis, Point, Range, describe, grid_of
from hil.sweep.search import ladder
from hil.sweep.trial import Setup

MOST_TRIALS = 1_000_000
_SEEDS = 20
_SEARCH_SEEDS = 100
_SEARCH_RANGE = 1000  # how far below the rig's own value a search looks
_FAULT_KEY = re.compile(r"fault(?:\.(\d+)|\[(\d+)\])\.(\w+)")


def fault_of(key: str) -> int | None:
    """The number, from 1, of the fault that a key belongs to."""
    match = _FAULT_KEY.fullmatch(key)
    return int(match[1] or match[2]) if match else None


class Plan:
    """With `smallest`, that key's `sizes` are searched at each of the `points`."""

    def __init__(
        self,
        rig: str,
        changes: Mapping[str, Any],
        duration: str | None,
        axes: Sequence[Axis],
        seeds: int | None,
        smallest: str | None,
    ) -> None:
        self._source, self._changes, self._duration = rig, changes, duration
        self._plant: tuple[str, Plant | None] = ("", None)
        self.smallest = smallest
        self.points = grid_of([axis for axis in axes if axis.key != smallest])
        seeds = seeds or (_SEARCH_SEEDS if smallest else _SEEDS)
        if (trials := len(self.points) * seeds) > MOST_TRIALS:
            raise InputError(f"--seeds: this makes {trials:,} trials, and the most is {MOST_TRIALS:,}; use fewer")
        self.sizes = [] if smallest is None else self._sizes(smallest, axes)
        ends = [{}] if smallest is None else [{smallest: self.sizes[0]}, {smallest: self.sizes[-1]}]
        digest = hashlib.sha256()
        for point in self.points:
            for end in ends:
                loaded = self._load(point | end)
                digest.update(_fingerprint(loaded))
        self.name, first_seed = loaded.name, loaded.settings.seed
        self.seeds = range(first_seed, first_seed + seeds)
        self.definition = {
            "version": version("gridhil"),
            "rig": digest.hexdigest(),
            "points": self.points,
            "search": [smallest, self.sizes],
            "seeds": [first_seed, len(self.seeds)],
        }

    def setup(self, point: Point) -> Setup:
        """The plant is solved again only if the point changes it."""
        rig = self._load(point)
        key = repr((rig.table.get("grid"), rig.table.get("plant"), rig.nominal_hz, rig.has_plant))
        with located(describe(point) or self.name):
            plant = Emulation.of(rig, self._plant[1] if self._plant[0] == key else None).stage.plant
        self._plant = key, plant
        return Setup(replace(rig, folder=rig.folder.absolute()), plant)  # a worker has another working folder

    def _load(self, point: Point) -> Rig:
        try:
            rig = load_rig(self._source, {**self._changes, **point}, duration=self._duration)
            check_addresses(rig, virtual=True)
            Recordings(rig)
        except InputError as error:
            raise InputError(f"{error} (with {describe(point)})" if point else str(error)) from None
        return rig

    def _sizes(self, key: str, axes: Sequence[Axis]) -> list[Any]:
        faults = self._load(self.points[0]).table.get("fault", [])
        with located(f"--smallest {key}"):
            if (number := fault_of(key)) is None:
                raise InputError("name the key of a fault that holds its size, such as fault.1.offset")
            if not 1 <= number <= len(faults):
                raise InputError(f"the rig has {len(faults)} faults, numbered from 1")
            for axis in axes:
                if axis.key == key:
                    return ladder(Range.between(axis.values[0], axis.values[-1]))
            if (own := faults[number - 1].get(key.rpartition(".")[2])) is None:
                raise InputError(f"the fault states only {quoted(faults[number - 1])}; or add --vary {key}=LEAST,MOST")
            size, spelling = split_amount(own)
            return ladder(Range(size / _SEARCH_RANGE, size, spelling))


def _fingerprint(rig: Rig) -> bytes:
    """Changes with the rig, its grid, and the files that it plays."""
    stated = rig.table, rig.method, rig.grid and grid_to_table(rig.grid)
    digest = hashlib.sha256(json.dumps(stated, default=str).encode())
    captures = [rig.folder / each.address.removeprefix(CAPTURE).strip() for each in rig.devices if each.is_recorded]
    for path in filter(None, (rig.settings.plant.trajectory, *captures)):
        if path.is_file():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.digest()
