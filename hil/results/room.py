"""Forecasts the size of a run's folder, and refuses a run that the disk has no room for."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from hil.errors import BenchError
from hil.grid.state import State
from hil.inputs.units import format_duration
from hil.loop.timekeepers import timekeepers
from hil.results.clock_offsets import offset_stride
from hil.results.spans import Spans
from hil.results.traces import MOST_TRACED
from hil.rig.record import format_size
from hil.rig.rig import Rig

_HOUR_S = 3600
_MOST_WINDOWS = 10_000
_RESERVE_BYTES = 20 * 10**6  # for the write-ahead log, the summary and the report
_ROW_BYTES = 30
_INSTANT_BYTES = 125
_COMPARISON_BYTES = 70
_FRAME_BYTES = 30
_CHANNEL_BYTES = 11
_OPENING_BYTES = 300  # for each bus and measurement: the grid, the rig and the configuration frames


@dataclass(frozen=True)
class SizeForecast:
    """A run with no duration is forecast for an hour. Alarms and misses are not foreseen."""

    duration_s: float
    log_bytes: int
    bulk_bytes: int  # with no cap
    cap_bytes: int

    @property
    def total_bytes(self) -> int:
        return self.log_bytes + min(self.bulk_bytes, self.cap_bytes)

    @property
    def full_after_s(self) -> float | None:
        return self.duration_s * self.cap_bytes / self.bulk_bytes if self.bulk_bytes > self.cap_bytes else None


def forecast_size(rig: Rig) -> SizeForecast:
    duration_s = _HOUR_S if rig.settings.duration_ns is None else rig.settings.duration_ns / 1e9
    rate_hz, record = float(rig.settings.rate_hz), rig.settings.record
    comparisons_hz = sum(float(rig.feeds[device].rate_hz) for device in rig.examined)
    log = duration_s * (rate_hz * _INSTANT_BYTES + comparisons_hz * _COMPARISON_BYTES)
    log += _OPENING_BYTES * (_states(rig) + _measurements(rig))
    kept_s = {"all": duration_s, "troubles": _troubled_s(rig, duration_s), "none": 0}[record.keep]
    warm_up_s = 0 if record.keep == "none" else rig.settings.warm_up_ns / 1e9
    bulk = (kept_s + warm_up_s) * _traffic_bytes_s(rig) + kept_s * rate_hz * instant_bytes(rig)
    return SizeForecast(duration_s, round(log), round(bulk), record.cap_bytes)


def instant_bytes(rig: Rig) -> float:
    """The bulk of one instant, without its frames."""
    clocks = len(set(filter(None, timekeepers(rig.feeds)))) if rig.estimates else 0
    values = 16 * _states(rig) + 24 * min(_measurements(rig), MOST_TRACED) + 8 * clocks / offset_stride(clocks)
    return values + 8 * len(rig.feeds) + 4 * _ROW_BYTES


def room_for_bulk(rig: Rig, folder: Path) -> int:
    """The rig's cap, or less where that would leave the deadline log no room. A run with no duration needs no more."""
    forecast, free_bytes = forecast_size(rig), shutil.disk_usage(folder).free
    needed_bytes = forecast.total_bytes if rig.settings.duration_ns else forecast.log_bytes
    room_bytes = free_bytes - _RESERVE_BYTES - forecast.log_bytes
    if needed_bytes + _RESERVE_BYTES > free_bytes:
        advice = (
            f'set record.cap to "{format_size(0.9 * room_bytes)}" or less, or record.keep to "troubles" or "none"'
            if room_bytes > 0
            else "not even the deadline log fits, so shorten the duration"
        )
        raise BenchError(
            f"{folder}: a run of {format_duration(forecast.duration_s * 1e9)} needs about "
            f"{format_size(needed_bytes + _RESERVE_BYTES)}, and its disk has {format_size(free_bytes)} free; "
            f"{advice}, or name another disk with --out"
        )
    # With no end in sight, the deadline log gets as much room as the bulk.
    return min(forecast.cap_bytes, room_bytes if rig.settings.duration_ns else room_bytes // 2)


def _states(rig: Rig) -> int:
    return State.vector_size(rig.grid) if rig.grid and rig.estimates else 0


def _measurements(rig: Rig) -> int:
    return sum(len(feed.measurements) for feed in rig.set_feeds)


def _traffic_bytes_s(rig: Rig) -> float:
    return sum(
        float(feed.rate_hz) * (_ROW_BYTES + _FRAME_BYTES + _CHANNEL_BYTES * len(feed.taps)) for feed in rig.feeds
    )


def _troubled_s(rig: Rig, duration_s: float) -> float:
    """Of a fault that repeats very often, the first windows stand for all."""
    repeats_s = [fault.repeat_ns / 1e9 for fault in rig.settings.faults if fault.repeat_ns]
    if not rig.settings.faults:
        return 0
    latest_s = max(fault.start_ns for fault in rig.settings.faults) / 1e9
    until_s = min(duration_s, latest_s + _MOST_WINDOWS * min(repeats_s, default=duration_s))
    margin_s = rig.settings.record.margin_ns / 1e9
    spans = Spans(
        (max(0, start_ns / 1e9 - margin_s), until_s if end_ns is None else min(until_s, end_ns / 1e9 + margin_s))
        for fault in rig.settings.faults
        for start_ns, end_ns in fault.windows(round(until_s * 1e9))
    )
    return (sum(spans.ends_s) - sum(spans.starts_s)) * duration_s / until_s
