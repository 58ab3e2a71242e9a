"""The firmware of an RTU: each report is a new image of its registers."""

from collections.abc import Sequence

from drivers.envelope import wrap
from drivers.modbus.registers import READ_FUNCTION, Block
from drivers.modbus.scan import Scan
from drivers.reading import Reading
from firmware_sim.sampler import Acquisition, Sampler


class Rtu(Sampler):
    tells_time = False

    def __init__(self, acquisition: Acquisition, blocks: Sequence[Block]) -> None:
        super().__init__(acquisition)
        self.blocks = blocks
        self.measured_ns = 0  # when its newest report was ready, whatever became of it

    def measure(self, index: int) -> Reading:
        reading = super().measure(index)
        self.measured_ns = reading.arrival_ns
        return reading

    def encode(self, reading: Reading) -> bytes:
        """A scan that takes no time."""
        values = dict(zip(self.names, reading.values.real.tolist(), strict=True))
        replies = (
            bytes([READ_FUNCTION[block.table], 2 * block.count])
            + b"".join(point.encode(values[point.name]) for point in block.points)
            for block in self.blocks
        )
        return wrap(Scan(0, tuple(replies)).to_bytes())
