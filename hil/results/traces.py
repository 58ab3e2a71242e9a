"""Each instant's measured, estimated and true values, for the table `traces`. It runs in the recorder's thread."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hil.grid.arrays import Complexes
from hil.grid.model import Grid
from hil.grid.state import QuantityMap
from hil.loop.channels import Feed, Measurement
from hil.loop.deadline import Ruling
from hil.rig.rig import Rig

MOST_TRACED = 400

Traced = Sequence[tuple[Feed, Measurement]]
Truth = Callable[[int], Complexes]


class Tracer:
    def __init__(self, rig: Rig, truth_of: Callable[[Traced], Truth]) -> None:
        """`truth_of` gives the true values of some measurements at a time of UTC, with NaN where none is known."""
        every = [(feed, each) for feed in rig.set_feeds for each in feed.measurements]
        faulty, feeds = {fault.device for fault in rig.faults}, {feed.name: feed for feed in rig.feeds}
        stations = {(fault.device, fault.station) for fault in rig.faults}
        channels = {
            (fault.device, feeds[str(fault.device)].taps[channel][0].label)
            for fault in rig.faults
            if (channel := fault.target_channel())
        }

        def rank(row: int) -> tuple[bool, ...]:
            """First what a fault names most closely, and among equals the voltages."""
            device, each = every[row][0].name, every[row][1]
            is_named = (device, each.label) in channels, (device, each.label.partition("/")[0]) in stations
            return *is_named, device in faulty, each.quantity.unit == "V"

        rows = (row for row, (_, each) in enumerate(every) if each.quantity.side != "status")
        ranked = sorted(rows, key=rank, reverse=True)
        self._rows = np.array(sorted(ranked[:MOST_TRACED]), dtype=np.intp)
        self._traced = [every[row] for row in self._rows]
        self._truth = truth_of(self._traced)
        self._map: QuantityMap | None = None

    @property
    def legend(self) -> list[dict[str, Any]]:
        return [
            {"device": feed.name, "channel": each.label, "quantity": str(each.quantity), "per_unit": feed.on_grid}
            for feed, each in self._traced
        ]

    def values(self, ruling: Ruling) -> bytes:
        measured, estimate = ruling.measured, ruling.estimate
        values = np.full((3, len(self._rows)), np.nan, dtype="<c8")
        with np.errstate(all="ignore"):  # a corrupt reading may be too large for single precision
            values[0], values[2] = measured.values[self._rows], self._truth(measured.instant_ns)
            if estimate is not None:
                values[1] = self._on(estimate.grid).evaluate(estimate.state)
        return values.tobytes()

    def _on(self, grid: Grid) -> QuantityMap:
        if self._map is None or self._map.grid is not grid:
            self._map = QuantityMap(grid, [each.quantity for _, each in self._traced])
        return self._map
