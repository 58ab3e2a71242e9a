"""One pass through a file of any kind, giving the C37.118 frames that devices sent, on whatever port."""

from collections import OrderedDict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from drivers.c37118 import Frame, FrameParser, FrameType, decode_frame
from drivers.c37118.frame import MAX_FRAME_BYTES, VERSION_3_REFUSAL
from drivers.c37118.ieee1344 import IEEE_1344_REFUSAL, SAMPLE_BYTES, is_ieee_1344
from drivers.c37118.pieces import Joiner
from drivers.capture.network import NOWHERE, Endpoint, Flow, Segment, read_segments
from drivers.capture.packets import is_packet_file, read_packets
from drivers.capture.raw import read_raw
from drivers.capture.reassembly import MOST_FLOWS, Reassembly
from drivers.errors import FormatError

_MOST_SAMPLES = 32
_REMEMBERED_FRAMES = 256


class Arrival(NamedTuple):
    time_ns: int  # of the packet that completed the frame; 0 in a raw file
    source: Endpoint
    frame: Frame  # a CFG-3 in pieces is whole in its last arrival, and has no body before
    data: bytes  # the frame, behind any unreadable bytes that came just before it


@dataclass(slots=True)
class _FlowReader:
    parser: FrameParser = field(default_factory=FrameParser)
    joiner: Joiner = field(default_factory=Joiner)
    unread: bytearray = field(default_factory=bytearray)
    has_frames: bool = False

    def read(self, data: bytes) -> Iterator[tuple[bytes, bytes]]:
        self.unread += data
        for raw in self.parser.feed(data):
            self.has_frames = True
            end = self.unread.find(raw) + len(raw)
            yield raw, bytes(self.unread[:end])
            del self.unread[:end]
        del self.unread[: -MAX_FRAME_BYTES - 1]

    def open(self, raw: bytes) -> Frame:
        with suppress(FormatError):
            if whole := self.joiner.add(raw):
                return whole
        return decode_frame(raw)._replace(body=b"")


class Arrivals:
    """Iterate once. With `hosts`, packets that involve none of them are passed over unparsed."""

    def __init__(self, path: Path, hosts: Collection[bytes] = ()) -> None:
        self.warnings: dict[tuple[Endpoint, str], None] = {}  # an ordered set, each with its source if any
        self._path = path
        self._hosts = hosts
        self._readers: OrderedDict[Flow, _FlowReader] = OrderedDict()
        self._recent: dict[tuple[Endpoint, int], OrderedDict[bytes, Flow]] = {}
        self._samples: dict[Flow, bytes] = {}

    def __iter__(self) -> Iterator[Arrival]:
        for time_ns, flow, data, *_ in self._segments():
            self._sample(flow, data)
            reader = self._readers[flow] = self._readers.get(flow) or _FlowReader()
            self._readers.move_to_end(flow)
            if len(self._readers) > MOST_FLOWS:
                self._readers.popitem(last=False)
            for raw, with_rubbish in reader.read(data):
                frame = reader.open(raw)
                if frame.type is not FrameType.DATA or not self._is_copy(flow, frame.idcode, raw):
                    yield Arrival(time_ns, flow.source, frame, with_rubbish)
        for flow, reader in self._readers.items():
            if reader.parser.saw_version_3:
                self._warn(f"frames are left out: {VERSION_3_REFUSAL}")
            elif reader.has_frames and reader.unread:
                size = len(reader.unread)
                self._warn(f"the stream is cut short: its last {size} bytes are no whole frame", flow.source)

    def why_no_frames(self) -> str:
        if any(reader.parser.saw_version_3 for reader in self._readers.values()):
            return VERSION_3_REFUSAL
        if any(map(is_ieee_1344, self._samples.values())):
            return f"{IEEE_1344_REFUSAL} and record again"
        causes = [warning for source, warning in self.warnings if not source.host] or [
            "give a pcap, a pcapng or a raw stream of a PMU's traffic"
        ]
        return "; ".join(["this is not C37.118: it holds no frame with a good checksum", *causes])

    def _segments(self) -> Iterator[Segment]:
        try:
            if self._path.exists() and not (self._path.is_file() or self._path.is_dir()):
                raise FormatError("a capture is read more than once, so save it to an ordinary file first")
            with self._path.open("rb") as file:
                if not (start := file.peek(4)):
                    raise FormatError("the file is empty")
                if start.startswith(b"\x1f\x8b\x08"):
                    raise FormatError("the file is compressed; unpack it with gunzip first")
                if not is_packet_file(start):
                    yield from (Segment(0, Flow(), block) for block in read_raw(file))
                    return
                packets = read_packets(file, self._warn)
                if self._hosts:
                    packets = (packet for packet in packets if any(host in packet.data for host in self._hosts))
                yield from Reassembly(partial(self._warn, "some TCP segments were not recorded")).in_order(
                    read_segments(packets, self._warn)
                )
        except OSError as error:
            raise FormatError(f"{self._path}: cannot read it: {error.strerror}") from None
        except FormatError as error:
            raise FormatError(f"{self._path}: {error}") from None

    def _is_copy(self, flow: Flow, idcode: int, raw: bytes) -> bool:
        """A device with two clients sends each frame twice. A repeat to one client is a true duplicate."""
        recent = self._recent.setdefault((flow.source, idcode), OrderedDict())
        first_flow = recent.setdefault(raw[6:14] + raw[-2:], flow)
        if len(recent) > _REMEMBERED_FRAMES:
            recent.popitem(last=False)
        return first_flow != flow

    def _sample(self, flow: Flow, data: bytes) -> None:
        sample = self._samples.get(flow, b"")
        if len(sample) < SAMPLE_BYTES and (sample or len(self._samples) < _MOST_SAMPLES):
            self._samples[flow] = sample + data[:SAMPLE_BYTES]

    def _warn(self, warning: str, source: Endpoint = NOWHERE) -> None:
        if len(self.warnings) < MOST_FLOWS or source == NOWHERE:
            self.warnings[source, warning] = None
