"""What the comparisons of a run say of one device under test: its errors, its completeness and its rate."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.loop.schedule import Cadence
from hil.results.record import Record

# summary key -> the column of the error, and that of its channel
_ERRORS = {
    "tve": ("tve", "tve_channel"),
    "frequency_error_hz": ("frequency_error_hz", "NULL"),
    "rocof_error_hz_s": ("rocof_error_hz_s", "NULL"),
    "dc_error": ("dc_error", "dc_error_channel"),
}


def findings(record: Record, device: int, rate_hz: Fraction, span_ns: range) -> dict[str, Any]:
    """`rate_hz` is the rate that the device should keep, and `span_ns` the times of the run."""
    within = f"FROM comparisons WHERE device = {device} AND timestamp_ns BETWEEN {span_ns.start} AND {span_ns.stop - 1}"
    stamps_ns = record.column(f"SELECT timestamp_ns {within} ORDER BY 1")
    usable = record.rows(f"SELECT count(*) {within} AND usable")[0][0]
    due = _reports_due(Cadence(rate_hz), span_ns, stamps_ns[:1].tolist())
    found = {"completeness": min(1.0, usable / due) if due else None, "rate_hz": measured_rate_hz(stamps_ns)}
    start_ns = record.facts["timing"]["start_ns"]
    errors: dict[str, Any] = dict.fromkeys(_ERRORS)
    for key, (error, channel) in _ERRORS.items():
        query = f"SELECT count({error}), avg({error}), max({error}), timestamp_ns, {channel} {within}"
        frames, mean, worst, stamp_ns, label = record.rows(query)[0]  # SQLite takes the last two from the maximum's row
        if frames:
            at_s = round((stamp_ns - start_ns) / 1e9, 6)
            errors[key] = {"mean": mean, "max": worst, "at_s": at_s, "channel": label, "frames": frames}
    return found | errors


def _reports_due(cadence: Cadence, span_ns: range, first_ns: list[int]) -> int:
    """Counted in the phase of the first that came, since a free-running device does not report on the second."""
    phase_ns = sum(stamp_ns - cadence.time_ns(cadence.nearest(stamp_ns)) for stamp_ns in first_ns)
    return cadence.count_in(span_ns.stop - phase_ns) - cadence.count_in(span_ns.start - phase_ns)


def measured_rate_hz(stamps_ns: NDArray[np.int64]) -> float | None:
    """From the spacing of the timestamps. A gap counts as the whole periods that it spans."""
    if len(stamps_ns) < 2:
        return None
    steps_ns = np.diff(stamps_ns)
    periods = np.round(steps_ns / np.median(steps_ns)).sum()
    return round(float(periods / steps_ns.sum() * 1e9), 4)
