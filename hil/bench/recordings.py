"""The captures that a rig names as addresses, put on one time line."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import FormatError
from hil.bench.playback import Chunks
from hil.errors import InputError, located
from hil.loop.delay import FAR_NS
from hil.results.misses import utc_text
from hil.rig.devices.c37118 import PmuDevice
from hil.rig.devices.device import CAPTURE
from hil.rig.load import Rig

if TYPE_CHECKING:
    from drivers.capture import Capture, Stream


@dataclass(frozen=True, slots=True)
class _Track:
    capture: "Capture"
    stream: "Stream"
    shift_ns: int  # from the packet clock to the devices' time

    def arrival_ns(self, timestamp_ns: int) -> int:
        return timestamp_ns + self.stream.least_delay_ns + self.shift_ns


class Recordings:
    def __init__(self, rig: Rig) -> None:
        captures: dict[Path, Capture] = {}
        chosen: dict[int, tuple[Capture, Stream]] = {}
        for number, device in enumerate(rig.devices):
            if device.is_recorded:
                with located(f"{rig.place(number)}.address", FormatError):
                    if not isinstance(device, PmuDevice):
                        raise InputError('a capture holds C37.118, so it needs driver = "c37118"')
                    path = rig.folder / device.address.removeprefix(CAPTURE).strip()
                    captures[path] = capture = captures.get(path) or _open(path)
                    chosen[number] = capture, _choose(capture, device.idcode, path)
        self.warnings = [warning for capture in captures.values() for warning in capture.warnings]
        self._tracks = {
            number: _Track(capture, stream, _shift_ns([s for c, s in chosen.values() if c is capture]))
            for number, (capture, stream) in chosen.items()
        }
        self.last_stamps_ns = {number: track.stream.last_timestamp_ns for number, track in self._tracks.items()}
        firsts = {n: track.arrival_ns(track.stream.first_timestamp_ns) for n, track in self._tracks.items()}
        self.begin_ns = max(firsts.values(), default=None)
        """When the last of them begins, in the devices' time."""
        for number, track in self._tracks.items():
            if self.begin_ns is not None and track.arrival_ns(track.stream.last_timestamp_ns) < self.begin_ns:
                raise InputError(
                    f"{rig.place(number)}: its capture ends at {utc_text(track.stream.last_timestamp_ns)}, "
                    f"before another begins at {utc_text(self.begin_ns)}"
                )

    def sources(self, begin_ns: int) -> dict[int, Chunks]:
        """Each recorded device's bytes, timed so that all have begun at `begin_ns`."""
        offset_ns = 0 if self.begin_ns is None else begin_ns - self.begin_ns
        return {number: _chunks(track, offset_ns) for number, track in self._tracks.items()}


def _open(path: Path) -> "Capture":
    from drivers.capture import open_capture  # dpkt is slow to import, and most rigs need none

    return open_capture(path)


def _choose(capture: "Capture", idcode: int | None, path: Path) -> "Stream":
    streams = [stream for stream in capture.streams if idcode in (None, stream.idcode)]
    has = ", ".join(
        f"{stream.idcode} {stream.source and f'from {stream.source}'}".strip() for stream in capture.streams
    )
    if not streams:
        raise InputError(f"{path} has no data with idcode {idcode}; it has {has or 'none at all'}")
    if len(streams) > 1:
        advice = "set the device's idcode" if idcode is None else "filter the capture down to one of them"
        raise InputError(f"{path} has several streams ({has}); {advice}")
    if not streams[0].has_configuration:
        raise InputError(
            f"{path} has no configuration frame for idcode {streams[0].idcode}, so its data cannot be read"
        )
    return streams[0]


def _shift_ns(streams: "list[Stream]") -> int:
    """A packet clock that is plainly wrong is set so that the fastest frame has no delay."""
    nearest_ns = min((stream.least_delay_ns for stream in streams), key=abs)
    least_ns = min(s.least_delay_ns for s in streams if abs(s.least_delay_ns - nearest_ns) <= FAR_NS)
    return 0 if 0 <= least_ns <= FAR_NS else -least_ns


def _chunks(track: _Track, offset_ns: int) -> Chunks:
    for packet_ns, data in track.capture.chunks(track.stream):
        yield packet_ns + track.shift_ns + offset_ns, data
