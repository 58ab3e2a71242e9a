"""deadline-misses.csv: one row a miss."""

from collections.abc import Sequence
from datetime import UTC, datetime

from hil.loop.deadline import Ruling

COLUMNS = (
    "instant", "time", "elapsed_s", "outcome", "cause", "lateness_ms",
    "arrived_ms", "released_ms", "started_ms", "finished_ms", "due_ms", "clock", "absent", "detail",
)  # fmt: skip


def miss_row(ruling: Ruling, number: int, start_ns: int, clock: str, devices: Sequence[str]) -> list[object]:
    measured = ruling.measured
    stages_ns = (
        measured.last_arrival_ns,
        ruling.released_ns,
        ruling.started_ns,
        ruling.finished_ns,
        ruling.due_ns,
    )
    absent = sorted(device for device in measured.awaited if measured.serials[device] < 0)
    return [
        number,
        utc_text(measured.instant_ns),
        f"{(measured.instant_ns - start_ns) / 1e9:.6f}",
        ruling.outcome,
        ruling.cause,
        f"{max(0, ruling.finished_ns - ruling.due_ns) / 1e6:.3f}",
        *("" if time_ns is None else f"{(time_ns - measured.instant_ns) / 1e6:.3f}" for time_ns in stages_ns),
        clock,
        as_text(" ".join(devices[device] for device in absent)),
        as_text(ruling.failure or ""),
    ]


def utc_text(time_ns: int) -> str:
    seconds, microseconds = divmod((time_ns + 500) // 1000, 10**6)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{microseconds:06}Z"


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
