"""What the loop counts against one device."""

from dataclasses import dataclass, field

from drivers.reading import Reading
from hil.loop.histogram import Histogram


@dataclass(slots=True)
class Health:
    frames: int = 0  # stamped within the run, whatever became of them
    late_frames: int = 0
    future_frames: int = 0
    duplicate_frames: int = 0
    reordered_frames: int = 0  # came after one with a later stamp
    flagged_frames: int = 0
    uneven_stamps: int = 0
    absent: int = 0  # instants that were released without it
    delays: Histogram = field(default_factory=Histogram)
    last_arrival_ns: int | None = None
    last_delay_ns: int = 0
    time_error_ns: int | None = None  # the worst bound that it has stated

    def note_clock(self, reading: Reading) -> None:
        if reading.time_error_ns is not None and reading.time_error_ns > (self.time_error_ns or -1):
            self.time_error_ns = reading.time_error_ns
