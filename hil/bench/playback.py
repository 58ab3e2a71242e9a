"""Plays timed bytes into a session without a link: captures on either clock, emulators on the virtual one."""

import heapq
from collections.abc import Callable, Generator, Mapping, Sequence
from enum import Enum, auto
from itertools import count, islice

from firmware_sim.interface import Firmware
from firmware_sim.pacer import first_index
from hil.bench.session import Port
from hil.faults.firmware_script import Script
from hil.loop.clock import Clock

_MOST_AHEAD = 25


class LinkEvent(Enum):
    CLOSED = auto()
    OPENED = auto()


Chunks = Generator[tuple[int, bytes | LinkEvent], None, None]
"""Bytes and their times of arrival, in order."""


class Playback:
    def __init__(self, sources: Mapping[int, Chunks], ports: Sequence[Port], clock: Clock) -> None:
        self._ports = ports
        self._sources = sources
        self._played_ns = clock.now_ns()
        self._coming: list[tuple[int, int, bytes | LinkEvent]] = []
        for device in sources:
            self._open(device)
            self._fetch(device)

    def next_ns(self, at_most_ns: int) -> int:
        return min(self._coming[0][0], at_most_ns) if self._coming else at_most_ns

    def play(self, until_ns: int) -> None:
        while self._coming and self._coming[0][0] <= until_ns:
            time_ns, device, data = heapq.heappop(self._coming)
            self._played_ns = max(self._played_ns, time_ns)  # as a kernel stamps them, however late the bench reads
            if data is LinkEvent.CLOSED:
                self._ports[device].closed("the device has gone away")
            elif data is LinkEvent.OPENED:
                self._open(device)
            elif data:
                port, arrival_ns = self._ports[device], self._played_ns
                port.received(data, arrival_ns, port.decoder.feed(data, arrival_ns))
            self._fetch(device)

    def close(self) -> None:
        for source in self._sources.values():
            source.close()

    def _open(self, device: int) -> None:
        self._ports[device].decoder.reset()
        self._ports[device].opened()

    def _fetch(self, device: int) -> None:
        if (chunk := next(self._sources[device], None)) is not None:
            heapq.heappush(self._coming, (chunk[0], device, chunk[1]))


def emulated_chunks(firmware: Firmware, begin_ns: int, is_foreseen: Callable[[], bool] = lambda: False) -> Chunks:
    """What a reader that connects at `begin_ns` gets from an emulated device.

    Once its future `is_foreseen`, it makes several reports in a row, which is quicker than taking turns.
    """
    yield begin_ns, firmware.greeting(begin_ns)
    indices = count(first_index(firmware, begin_ns))
    while not is_foreseen():
        index = next(indices)
        yield firmware.send_time_ns(index), b""  # so that the report is not made before its time
        yield _report(firmware, index)
    for turn in count(1):  # few at first, as a short run would not use them
        yield from [_report(firmware, index) for index in islice(indices, min(turn, _MOST_AHEAD))]


def _report(firmware: Firmware, index: int) -> tuple[int, bytes]:
    send_ns, report = firmware.send_time_ns(index), firmware.report(index)
    return send_ns + firmware.wire_time_ns(len(report)), report


def scripted_chunks(connect: Callable[[int], Chunks], script: Script, begin_ns: int) -> Chunks:
    """What a reader gets from a device that may go away, if it connects again the moment that it can."""
    chunks: Chunks | None = connect(begin_ns)
    wake_ns = script.wake_ns(begin_ns)
    coming = None
    while wake_ns is not None:
        coming = coming or (chunks and next(chunks))
        if coming and coming[0] < wake_ns:
            yield coming
            coming = None
            continue
        yield wake_ns, b""
        script.advance(wake_ns)
        if script.is_away and chunks is not None:
            chunks = coming = None
            yield wake_ns, LinkEvent.CLOSED
        elif not script.is_away and chunks is None:
            chunks = connect(wake_ns)
            yield wake_ns, LinkEvent.OPENED
        wake_ns = script.wake_ns(wake_ns)
    yield from [coming] if coming else ()
    yield from chunks or ()
