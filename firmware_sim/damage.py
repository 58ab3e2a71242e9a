"""What a bad cable or a starved buffer does to the bytes of a frame."""

import numpy as np


def flip_a_bit(frame: bytes, rng: np.random.Generator) -> bytes:
    place, bit = divmod(int(rng.integers(8 * len(frame))), 8)
    return frame[:place] + bytes([frame[place] ^ 1 << bit]) + frame[place + 1 :]


def cut_short(frame: bytes, rng: np.random.Generator) -> bytes:
    """Its first byte is sent, and its last is not."""
    return frame[: rng.integers(1, max(2, len(frame)))]
