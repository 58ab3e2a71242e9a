"""What the loop counts against one device."""

from dataclasses import dataclass, field

from hil.loop.histogram import Histogram


@dataclass(slots=True)
class Health:
    frames: int = 0  # stamped within the run, whatever became of them
    late_frames: int = 0
    future_frames: int = 0
    duplicate_frames: int = 0
    flagged_frames: int = 0
    uneven_stamps: int = 0
    absent: int = 0  # instants that were released without it
    delays: Histogram = field(default_factory=Histogram)
    last_arrival_ns: int | None = None
    last_delay_ns: int = 0
