"""Recognise IEEE 1344, the protocol before C37.118, so that it can be refused by name."""

import struct

IEEE_1344_REFUSAL = "this is IEEE 1344, not C37.118; set the device to C37.118"
SAMPLE_BYTES = 8192

_HEADER = struct.Struct(">IHH")  # SOC, sample count, and a status word whose low 11 bits are the frame's size
_SIZE_MASK = 0x7FF
_FRAMES_NEEDED = 5
_NEAR_S = 60


def is_ieee_1344(sample: bytes) -> bool:
    """It has no sync word, so look for frames whose sizes lead from each to the next, close in time."""
    return any(_leads_on(sample, start) for start in range(min(len(sample), _SIZE_MASK)))


def _leads_on(sample: bytes, at: int) -> bool:
    stamps = set()
    for _ in range(_FRAMES_NEEDED):
        if at + _HEADER.size > len(sample):
            return False
        soc, count, status = _HEADER.unpack_from(sample, at)
        stamps.add((soc, count))
        at += status & _SIZE_MASK
    return len(stamps) == _FRAMES_NEEDED and min(stamps)[0] > 0 and max(stamps)[0] - min(stamps)[0] <= _NEAR_S
