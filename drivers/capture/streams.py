"""Sort a capture's frames into streams: one for each device and IDCODE, whatever its connections."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from drivers.c37118 import Frame, FrameType, decode_configuration, join_time_ns
from drivers.c37118.description import DESCRIBING, agree
from drivers.c37118.frame import DEFAULT_TIME_BASE, MAX_FRAME_BYTES
from drivers.c37118.leap import SteadyTime
from drivers.capture.arrivals import Arrival
from drivers.capture.network import Endpoint
from drivers.errors import FormatError

_OPENING_NS = 1_000_000_000
_MOST_OPENING_FRAMES = 256
_LARGEST_TIME_BASE = 0xFFFFFF

Origin = tuple[Endpoint, int]
"""Where frames come from, and the IDCODE that they carry."""


@dataclass(frozen=True, slots=True)
class Stream:
    idcode: int
    source: str  # "ip:port", or empty in a raw file
    frames: int
    first_timestamp_ns: int
    last_timestamp_ns: int
    least_delay_ns: int  # packet time less timestamp, over the first second
    time_base: int = field(repr=False)  # the first one; a guess if there is no configuration
    configuration: Frame | None = field(repr=False)  # the first one
    origins: frozenset[Origin] = field(repr=False)  # of its data frames and of its configurations

    @property
    def has_configuration(self) -> bool:
        return self.configuration is not None


@dataclass(slots=True)
class _Run:
    """The data frames of one origin."""

    origin: Origin
    last: Arrival
    opening: list[tuple[int, int, int]] = field(default_factory=list)  # packet time, SOC, FRACSEC
    frames: int = 0
    largest_fracsec: int = 0
    time: SteadyTime = field(default_factory=SteadyTime)
    leap_ns: int = 0  # what leap seconds have added to its timestamps

    def add(self, arrival: Arrival, time_base: int) -> None:
        self.last = arrival
        self.frames += 1
        stamp_ns = join_time_ns(arrival.frame.soc, arrival.frame.fracsec, time_base)
        self.leap_ns = self.time.of(stamp_ns, arrival.frame.time_flags) - stamp_ns
        self.largest_fracsec = max(self.largest_fracsec, arrival.frame.fracsec)
        if self.frames == 1 or (
            self.frames <= _MOST_OPENING_FRAMES and arrival.time_ns - self.opening[0][0] <= _OPENING_NS
        ):
            self.opening.append((arrival.time_ns, arrival.frame.soc, arrival.frame.fracsec))


def time_base_of(frame: Frame) -> int | None:
    """None unless this is a CFG-2 or CFG-3 that can be read."""
    try:
        return decode_configuration(frame).time_base if frame.type in DESCRIBING else None
    except FormatError:
        return None


def _says_more(frame: Frame, first: Frame) -> bool:
    is_upgrade = (first.type, frame.type) == (FrameType.CFG2, FrameType.CFG3)
    return is_upgrade and agree(decode_configuration(first), decode_configuration(frame))


class Census:
    """What one pass through a file finds."""

    def __init__(self, arrivals: Iterable[Arrival]) -> None:
        self.sources: set[Endpoint] = set()
        self.configurations: dict[Origin, Frame] = {}  # the first of each origin, in file order
        self._runs: dict[Origin, _Run] = {}
        self._time_bases: dict[Origin, int] = {}  # the latest of each origin, in file order
        for arrival in arrivals:
            # Some 150 MB of other traffic hold one good checksum by chance, behind a great deal of rubbish.
            if arrival.source in self.sources or len(arrival.data) <= MAX_FRAME_BYTES or not arrival.source.host:
                self._add(arrival)

    def streams(self) -> tuple[Stream, ...]:
        devices: list[list[_Run]] = []
        by_host: defaultdict[tuple[bytes, int], list[list[_Run]]] = defaultdict(list)
        for (source, idcode), run in self._runs.items():
            # A device that calls its client has a new port each time. Ports in use at once are two devices.
            neighbours = by_host[source.host, idcode]
            ended = [runs for runs in neighbours if runs[-1].last.time_ns < run.opening[0][0]]
            if ended:
                ended[0].append(run)
            else:
                devices.append([run])
                neighbours.append(devices[-1])
        return tuple(map(self._stream, devices))

    def _add(self, arrival: Arrival) -> None:
        self.sources.add(arrival.source)
        origin = arrival.source, arrival.frame.idcode
        if arrival.frame.type is FrameType.DATA:
            if origin not in self._runs:
                self._runs[origin] = _Run(origin, arrival)
            self._runs[origin].add(arrival, self._time_bases.get(origin, _LARGEST_TIME_BASE))
        elif time_base := time_base_of(arrival.frame):
            first = self.configurations.setdefault(origin, arrival.frame)
            if _says_more(arrival.frame, first):
                self.configurations[origin] = arrival.frame
            self._time_bases.pop(origin, None)
            self._time_bases[origin] = time_base

    def _stream(self, runs: list[_Run]) -> Stream:
        source, idcode = runs[0].origin
        described_by = self._configuration_origins({run.origin[0] for run in runs}, source.host, idcode)
        configuration = self.configurations[described_by[0]] if described_by else None
        guess = DEFAULT_TIME_BASE if runs[0].largest_fracsec <= DEFAULT_TIME_BASE else _LARGEST_TIME_BASE
        first_base = (configuration and time_base_of(configuration)) or guess
        bases = [base for origin, base in self._time_bases.items() if origin in described_by] or [guess]
        opening = [(time_ns, join_time_ns(soc, fracsec, first_base)) for time_ns, soc, fracsec in runs[0].opening]
        last = runs[-1].last.frame
        return Stream(
            idcode=idcode,
            source=str(source),
            frames=sum(run.frames for run in runs),
            first_timestamp_ns=opening[0][1],
            last_timestamp_ns=join_time_ns(last.soc, last.fracsec, bases[-1]) + sum(run.leap_ns for run in runs),
            least_delay_ns=min(time_ns - stamp_ns for time_ns, stamp_ns in opening) if source.host else 0,
            time_base=first_base,
            configuration=configuration,
            origins=frozenset([*(run.origin for run in runs), *described_by]),
        )

    def _configuration_origins(self, sources: set[Endpoint], host: bytes, idcode: int) -> list[Origin]:
        # A device may describe on TCP what it sends on UDP, and may put IDCODE 0 on its configuration.
        for wanted in (idcode, 0):
            origins = [
                (source, code)
                for source, code in self.configurations
                if code == wanted
                and source.host == host
                and (source in sources or not any(source == other for other, _ in self._runs))
            ]
            if origins:
                return origins
        return []
