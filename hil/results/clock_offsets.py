"""The clock offsets of each instant in the record, and their spread in the summary."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hil.loop.timekeepers import Timekeeper, offset_us
from hil.results.record import Record

if TYPE_CHECKING:
    from hil.estimation import Estimate

_INSTANTS_AT_ONCE = 1000


def offset_columns(estimate: "Estimate | None", nominal_hz: float | None) -> tuple[bytes, bytes] | None:
    """The offsets and their σ, in µs; None if none is known."""
    if estimate is None or estimate.clock_report is None:
        return None
    turns_rad, sigmas_rad = estimate.clock_report.turns_rad
    us_per_rad = offset_us(1.0, nominal_hz)
    offsets_us, sigmas_us = (turns_rad * us_per_rad).astype("<f4"), (sigmas_rad * abs(us_per_rad)).astype("<f4")
    return None if np.isnan(offsets_us).all() else (offsets_us.tobytes(), sigmas_us.tobytes())


def offset_spreads(record: Record) -> dict[str, Any]:
    """By device, and within a concentrator by station: the least, mean and largest offset, or None."""
    keepers = [Timekeeper(*each) for each in record.facts["clocks"]]
    least, most = np.full(len(keepers), np.inf), np.full(len(keepers), -np.inf)
    totals, counts, after = np.zeros(len(keepers)), np.zeros(len(keepers)), -1
    query = "SELECT number, offsets_us FROM clock_offsets WHERE number > {} ORDER BY number LIMIT {}"
    while rows := record.rows(query.format(after, _INSTANTS_AT_ONCE)):
        after, offsets = rows[-1][0], np.array([np.frombuffer(row[1], "<f4") for row in rows], np.float64)
        least, most = np.fmin(least, np.fmin.reduce(offsets)), np.fmax(most, np.fmax.reduce(offsets))
        totals, counts = totals + np.nansum(offsets, axis=0), counts + np.isfinite(offsets).sum(axis=0)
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
