"""The clock offsets of each instant in the record, and their spread in the summary."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.loop.timekeepers import Timekeeper, offset_us
from hil.results.record import Record

if TYPE_CHECKING:
    from hil.estimation import Estimate
    from hil.estimation.clocks.offsets import ClockReport

_MOST_AN_INSTANT = 64


def offset_stride(clocks: int) -> int:
    """Of how many instants one has its offsets worked out, so that many clocks cost no more than a few dozen."""
    return max(1, math.ceil(clocks / _MOST_AN_INSTANT))


class OffsetSpread:
    """Each clock's least, largest and summed offset so far, and how many there were."""

    def __init__(self, clocks: int) -> None:
        self._stride = offset_stride(clocks)
        self._wrong: set[str] | None = None  # as of the stride's first instant; None once it has had an extra one
        self._figures = np.repeat([[np.inf], [-np.inf], [0], [0]], clocks, axis=1)

    def add(self, number: int, estimate: "Estimate | None", nominal_hz: float | None) -> tuple[bytes, bytes] | None:
        """Gives the offsets and their σ, in µs; None if none is known, or this instant is passed over."""
        if estimate is None or estimate.clock_report is None or not self._is_due(number, estimate.clock_report):
            return None
        turns_rad, sigmas_rad = estimate.clock_report.turns_rad
        us_per_rad = offset_us(1.0, nominal_hz)
        offsets_us, sigmas_us = (turns_rad * us_per_rad).astype("<f4"), (sigmas_rad * abs(us_per_rad)).astype("<f4")
        if not (known := np.isfinite(offsets_us)).any():
            return None
        least, most, totals, counts = self._figures
        np.fmin(least, offsets_us, out=least)
        np.fmax(most, offsets_us, out=most)
        np.add(totals, offsets_us, out=totals, where=known)
        counts += known
        return offsets_us.tobytes(), sigmas_us.tobytes()

    def blob(self) -> bytes:
        return self._figures.astype("<f8").tobytes()

    def _is_due(self, number: int, report: "ClockReport") -> bool:
        """A clock that goes wrong between two strides gets an extra instant, so that a short fault shows."""
        if number % self._stride == 0:
            self._wrong = set(report.wrong_rad)
            return True
        if self._wrong is None or report.wrong_rad.keys() <= self._wrong:
            return False
        self._wrong = None
        return True


def offset_spreads(record: Record) -> dict[str, Any]:
    """By device, and within a concentrator by station: the least, mean and largest offset, or None."""
    keepers = [Timekeeper(*each) for each in record.facts["clocks"]]
    blob = record.latest("clock_spread") or OffsetSpread(len(keepers)).blob()
    least, most, totals, counts = np.frombuffer(blob, "<f8").reshape(4, len(keepers))
    concentrators = {keeper.device for keeper in keepers if keeper.station is not None}
    spreads: dict[str, Any] = {device: {} for device in concentrators}
    for k, (device, station) in enumerate(keepers):
        figures = {"min": least[k], "mean": totals[k] / max(counts[k], 1), "max": most[k]}
        spread = {key: round(float(value), 2) + 0.0 for key, value in figures.items()} if counts[k] else None
        if device in concentrators:
            spreads[device][station or device] = spread
        else:
            spreads[device] = spread
    return spreads
