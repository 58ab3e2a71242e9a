"""A recording, scanned once for its streams and read again for their bytes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from drivers.c37118 import Frame, FrameType, join_time_ns
from drivers.c37118.description import frame_configuration
from drivers.c37118.leap import SteadyTime
from drivers.capture.arrivals import Arrival, Arrivals
from drivers.capture.streams import Census, Origin, Stream, time_base_of
from drivers.errors import FormatError


@dataclass(frozen=True, slots=True)
class Capture:
    path: Path
    streams: tuple[Stream, ...]
    warnings: tuple[str, ...]
    configurations: tuple[Frame, ...] = field(repr=False)  # the first CFG-2, or its CFG-3, of each source and IDCODE

    def chunks(self, stream: Stream) -> Iterator[tuple[int, bytes]]:
        """The stream's bytes for a PmuDecoder, a frame at a time, under times that never decrease.

        The time is that of the packet that completed the frame, or in a raw file the frame's timestamp.
        Unreadable bytes come with the next frame. If the recording starts with data, the first
        configuration is put in front, so that those frames can be read too.
        """
        return ((time_ns, data) for _, time_ns, data in self.interleaved([stream]))

    def interleaved(self, streams: Sequence[Stream]) -> Iterator[tuple[int, int, bytes]]:
        """The chunks of several streams in file order, each after the index of its stream."""
        players: defaultdict[Origin, list[tuple[int, _Player]]] = defaultdict(list)
        for index, stream in enumerate(streams):
            player = _Player(stream)
            for origin in stream.origins:
                players[origin].append((index, player))
        for arrival in Arrivals(self.path, {source.host for source, _ in players}):
            for index, player in players.get((arrival.source, arrival.frame.idcode), ()):
                for time_ns, data in player.play(arrival):
                    yield index, time_ns, data

    def describe(self, stream: Stream) -> Stream:
        """Give a stream of another capture its configuration from this one."""
        for idcode in (stream.idcode, 0):
            for frame in self.configurations:
                if frame.idcode == idcode:
                    return replace(stream, configuration=frame)
        held = ", ".join(str(frame.idcode) for frame in self.configurations)
        raise FormatError(
            f"{self.path}: it holds no configuration (CFG-2) for IDCODE {stream.idcode}"
            + (f", only for {held}" if held else "")
        )


def open_capture(path: Path) -> Capture:
    """Raises FormatError if the file holds no C37.118 frame. If none is a data frame, there is no stream."""
    arrivals = Arrivals(path)
    census = Census(arrivals)
    if not census.sources:
        raise FormatError(f"{path}: {arrivals.why_no_frames()}")
    warnings = tuple(
        f"{path}: {source}: {warning}" if source.host else f"{path}: {warning}"
        for source, warning in arrivals.warnings
        if not source.host or source in census.sources
    )
    return Capture(path, census.streams(), warnings, tuple(census.configurations.values()))


class _Player:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._time_base = stream.time_base
        self._time_ns = 0
        self._steady = SteadyTime()
        self._owed = stream.configuration

    def play(self, arrival: Arrival) -> Iterator[tuple[int, bytes]]:
        frame = arrival.frame
        if frame.type is FrameType.COMMAND:
            return
        if time_base := time_base_of(frame):
            self._time_base, self._owed = time_base, None
        if arrival.source.host:
            time_ns = arrival.time_ns
        elif frame.type is FrameType.DATA:
            time_ns = self._steady.of(join_time_ns(frame.soc, frame.fracsec, self._time_base), frame.time_flags)
        else:
            time_ns = self._stream.first_timestamp_ns
        self._time_ns = max(self._time_ns, time_ns)
        if self._owed and frame.type is FrameType.DATA:
            yield self._time_ns, frame_configuration(self._owed.type, self._stream.idcode, 0, self._owed.body)
            self._owed = None
        yield self._time_ns, arrival.data
