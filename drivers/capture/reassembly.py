"""Put each TCP flow's bytes in order, as its receiver did. UDP datagrams pass through."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from heapq import heappop, heappush

from drivers.capture.network import Endpoint, Flow, Segment

ReportHole = Callable[[Endpoint], None]

MOST_FLOWS = 4096
_MOST_WAITING_BYTES = 1 << 20
_SEGMENT_BYTES = 100  # what a waiting segment takes beside its data
_MOST_STALLED = 256  # flows that wait behind a hole
_MOST_WAIT_NS = 10_000_000_000
_WIDEST_WINDOW = 1 << 24


class _Receiver:
    """Places count from the flow's first byte, so they do not wrap as sequence numbers do."""

    def __init__(self, first: Segment) -> None:
        self.first = first._replace(data=b"")
        self.next = 0
        self.waiting: list[tuple[int, int, bytes]] = []  # a heap of place, time and data, behind a hole
        self._waiting_bytes = 0
        self._time_ns = 0

    def place_of(self, sequence: int) -> int:
        ahead = sequence - self.first.sequence - self.first.is_syn - self.next
        return self.next + (ahead + 2**31) % 2**32 - 2**31

    def is_another_connection(self, segment: Segment) -> bool:
        if segment.is_syn:
            return segment.sequence != self.first.sequence
        return abs(self.place_of(segment.sequence) - self.next) > _WIDEST_WINDOW

    def receive(self, segment: Segment) -> Iterator[Segment]:
        place = self.place_of(segment.sequence + segment.is_syn)
        heappush(self.waiting, (place, segment.time_ns, segment.data))
        self._waiting_bytes += len(segment.data)
        return self._release()

    def is_overdue(self, now_ns: int) -> bool:
        size_bytes = self._waiting_bytes + _SEGMENT_BYTES * len(self.waiting)
        return size_bytes > _MOST_WAITING_BYTES or now_ns - self.waiting[0][1] > _MOST_WAIT_NS

    def skip_hole(self, report_hole: ReportHole) -> Iterator[Segment]:
        self.next = self.waiting[0][0]
        report_hole(self.first.flow.source)
        return self._release()

    def flush(self, report_hole: ReportHole) -> Iterator[Segment]:
        while self.waiting:
            yield from self.skip_hole(report_hole)

    def _release(self) -> Iterator[Segment]:
        while self.waiting and self.waiting[0][0] <= self.next:
            place, time_ns, data = heappop(self.waiting)
            self._waiting_bytes -= len(data)
            if fresh := data[self.next - place :]:
                self.next += len(fresh)
                self._time_ns = max(self._time_ns, time_ns)
                yield Segment(self._time_ns, self.first.flow, fresh)


class Reassembly:
    """Bytes behind a hole get the time of the segment that fills it. If none does, they keep their own."""

    def __init__(self, report_hole: ReportHole) -> None:
        self._report_hole = report_hole
        self._receivers: OrderedDict[Flow, _Receiver] = OrderedDict()
        self._stalled: dict[Flow, _Receiver] = {}

    def in_order(self, segments: Iterable[Segment]) -> Iterator[Segment]:
        for segment in segments:
            if self._stalled:
                yield from self._give_up_holes(segment)
            if not segment.flow.is_tcp:
                yield segment
            elif segment.data or segment.is_syn:
                yield from self._receive(segment)
        for receiver in self._stalled.values():
            yield from receiver.flush(self._report_hole)

    def _receive(self, segment: Segment) -> Iterator[Segment]:
        receiver = self._receivers.pop(segment.flow, None)
        if receiver and receiver.is_another_connection(segment):
            yield from receiver.flush(self._report_hole)
            receiver = None
        receiver = self._receivers[segment.flow] = receiver or _Receiver(segment)
        yield from receiver.receive(segment)
        if receiver.waiting:
            self._stalled[segment.flow] = receiver
        if len(self._stalled) > _MOST_STALLED:
            yield from self._stalled.pop(next(iter(self._stalled))).flush(self._report_hole)
        if len(self._receivers) > MOST_FLOWS:
            yield from self._receivers.popitem(last=False)[1].flush(self._report_hole)

    def _give_up_holes(self, segment: Segment) -> Iterator[Segment]:
        for flow, receiver in list(self._stalled.items()):
            while receiver.waiting and _will_not_be_filled(flow, receiver, segment):
                yield from receiver.skip_hole(self._report_hole)
            if not receiver.waiting:
                del self._stalled[flow]


def _will_not_be_filled(flow: Flow, receiver: _Receiver, segment: Segment) -> bool:
    if segment.acknowledged is not None and segment.flow == Flow(flow.destination, flow.source, True):
        # The real receiver had the bytes, so only the recorder missed them.
        if receiver.place_of(segment.acknowledged) >= receiver.waiting[0][0]:
            return True
    elif segment.is_syn and segment.flow != flow and segment.flow.source == flow.source:
        return segment.flow.destination.host == flow.destination.host  # the client has connected again
    return receiver.is_overdue(segment.time_ns)
