"""The files that a rig names as addresses, put on one time line."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from drivers.errors import DriverError
from hil.bench.playback import Chunks
from hil.errors import InputError, located
from hil.loop.delay import FAR_NS
from hil.results.misses import utc_text
from hil.rig.devices.device import CAPTURE, Recording
from hil.rig.rig import Rig


class Recordings:
    def __init__(self, rig: Rig) -> None:
        opened: dict[Path, Any] = {}
        paths = {
            number: rig.folder / device.address.removeprefix(CAPTURE).strip()
            for number, device in enumerate(rig.devices)
            if device.is_recorded
        }
        self._tracks: dict[int, Recording] = {}
        for number, path in paths.items():
            with located(f"{rig.place(number)}.address", DriverError):
                self._tracks[number] = rig.devices[number].recording(path, opened)
        self._shifts_ns = {
            number: _shift_ns([track for other, track in self._tracks.items() if paths[other] == path])
            for number, path in paths.items()
        }
        self.warnings = list(dict.fromkeys(each for track in self._tracks.values() for each in track.warnings))
        self.last_stamps_ns = {number: track.last_timestamp_ns for number, track in self._tracks.items()}
        lags_ns = {number: track.least_delay_ns + self._shifts_ns[number] for number, track in self._tracks.items()}
        self.begin_ns = max((t.first_timestamp_ns + lags_ns[n] for n, t in self._tracks.items()), default=None)
        """When the last of them begins, in the devices' time."""
        for number, last_ns in self.last_stamps_ns.items():
            if self.begin_ns is not None and last_ns + lags_ns[number] < self.begin_ns:
                raise InputError(
                    f"{rig.place(number)}: its capture ends at {utc_text(last_ns)}, "
                    f"before another begins at {utc_text(self.begin_ns)}"
                )

    def sources(self, begin_ns: int) -> dict[int, Chunks]:
        """Each recorded device's bytes, timed so that all have begun at `begin_ns`."""
        offset_ns = 0 if self.begin_ns is None else begin_ns - self.begin_ns
        return {n: _chunks(track, self._shifts_ns[n] + offset_ns) for n, track in self._tracks.items()}


def _shift_ns(tracks: Sequence[Recording]) -> int:
    """A recorder's clock that is plainly wrong is set so that the fastest frame has no delay."""
    nearest_ns = min((track.least_delay_ns for track in tracks), key=abs)
    least_ns = min(t.least_delay_ns for t in tracks if abs(t.least_delay_ns - nearest_ns) <= FAR_NS)
    return 0 if 0 <= least_ns <= FAR_NS else -least_ns


def _chunks(track: Recording, shift_ns: int) -> Chunks:
    for time_ns, data in track.chunks():
        yield time_ns + shift_ns, data
