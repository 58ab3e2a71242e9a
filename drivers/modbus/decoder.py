"""Turns scans into readings, stamped by the host."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from drivers.envelope import Unwrapper
from drivers.errors import FormatError
from drivers.interface import Decoder, FrameCounts
from drivers.modbus.registers import READ_FUNCTION, Block, Point, locate_number, plan_blocks
from drivers.modbus.scan import Scan
from drivers.reading import Channel, Kind, Layout, Reading, Station, TimeSource

# Modbus cannot list what a device has, so a device with no points is asked for the first of each table.
_SURVEY = (Point("40001", "holding", 0), Point("30001", "input", 0))
_EXCEPTION_BIT = 0x80
_ILLEGAL_ADDRESS = 2
_EXCEPTIONS = {
    1: "illegal function; the device may keep its values in the other table",
    _ILLEGAL_ADDRESS: "illegal data address; check the table and the type, and whether its manual counts from 0 or 1",
    3: "illegal data value; the device may not serve that many registers at once, or only whole values",
    4: "device failure",
    5: "acknowledged, but not yet done",
    6: "device busy; scan it less often",
    10: "the gateway has no path to that unit; check unit",
    11: "that unit did not answer the gateway; check unit",
}


class ModbusDecoder(Decoder):
    """There is no reading until every block has been served once, so that a wrong register stops a run at its start.

    From then on, a refused block only makes its own values missing.
    """

    def __init__(self, points: Sequence[Point], rate_hz: Fraction, max_age_ns: int) -> None:
        """`max_age_ns` is how old a value can be when the device serves it."""
        self.counts = FrameCounts()
        self.blocks = plan_blocks(points or _SURVEY)
        self.complaint = ""  # about the latest scan
        self.longest_scan_ns = 0
        self._rate_hz = rate_hz
        self._max_age_ns = max_age_ns
        self._unserved = {point.name for point in points}
        self._layout = self._layout_of([point.name for point in points])
        self._unwrapper = Unwrapper(self.counts, Scan.most_bytes(len(self.blocks)))

    def reset(self) -> None:
        self._unwrapper.reset()

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        readings = []
        for content in self._unwrapper.feed(data):
            if reading := self._read(Scan.from_bytes(content), arrival_ns):
                self.counts.frames += 1
                readings.append(reading)
            else:
                self.counts.bad_frames += 1
        return readings

    def diagnosis(self) -> str:
        if self.complaint:
            return self.complaint
        if self.counts.frames:
            return "its scans were good, but they have stopped"
        return "no scan has been answered; check unit, and that the port speaks Modbus TCP"

    def _read(self, scan: Scan, arrival_ns: int) -> Reading | None:
        if len(scan.replies) != len(self.blocks):
            self.complaint = "the scan is of other registers than the rig's"
            return None
        values: dict[str, float] = {}
        self.complaint = ""
        for block, reply in zip(self.blocks, scan.replies, strict=True):
            try:
                values |= _values(block, reply)
            except FormatError as error:
                names = ", ".join(f'"{point.name}"' for point in block.points[:3]) + " and more" * (
                    len(block.points) > 3
                )
                self.complaint = self.complaint or f"reading {names} from {block}: {error}"
        self._unserved -= values.keys()
        if self._unserved or not values:
            return None
        if not self._layout.channels:
            self._layout = self._layout_of(list(values))
        self.longest_scan_ns = max(self.longest_scan_ns, scan.duration_ns)
        row = np.array([values.get(channel.name, math.nan) for channel in self._layout.channels], np.complex128)
        # A value was served at some time during the scan, and measured up to max_age before that.
        half_ns = (scan.duration_ns + 1) // 2
        error_ns = half_ns + self._max_age_ns
        return Reading(arrival_ns - half_ns, arrival_ns, row, bytes(1), self._layout, TimeSource.HOST, error_ns)

    def _layout_of(self, names: list[str]) -> Layout:
        return Layout(tuple(Channel(name, Kind.ANALOG) for name in names), (Station("RTU"),), self._rate_hz)


def _values(block: Block, reply: bytes) -> dict[str, float]:
    function = READ_FUNCTION[block.table]
    if len(reply) == 2 and reply[0] == function | _EXCEPTION_BIT:
        cause = _EXCEPTIONS.get(reply[1], "which the standard does not define for a read")
        if reply[1] == _ILLEGAL_ADDRESS and locate_number(str(block.address)):
            cause += f"; if {block.address} is a manual's register number, write it as channels.{block.address}"
        raise FormatError(f"the device answers with exception {reply[1]}, {cause}")
    head, registers = reply[:2], reply[2:]
    if head != bytes([function, 2 * block.count]) or len(registers) != 2 * block.count:
        raise FormatError(f"the reply does not hold those registers; it begins {reply[:8].hex(' ') or 'with nothing'}")
    return {
        point.name: point.decode(registers[2 * (point.address - block.address) : 2 * (point.end - block.address)])
        for point in block.points
    }
