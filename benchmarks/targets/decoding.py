"""A 48-byte C37.118 data frame, from bytes to values, beside the `synchrophasor` package.

Both check the CRC, and end with a timestamp and values in their units. A second row stops the peer at the raw fields.
Each frame comes in a read of its own, with an unchanged status, which is the usual case and our quickest.
"""

import cmath
import collections.abc
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from statistics import median
from typing import Any

import numpy as np

from benchmarks.targets.row import Row, WrongAnswerError, duration
from drivers.c37118 import (
    Configuration,
    DataCodec,
    DigitalWord,
    Format,
    PhasorChannel,
    PmuConfiguration,
    PmuDecoder,
    encode_configuration,
)

_FRAMES = 500
_ROUNDS = 40
_START_NS = 1_767_225_600 * 10**9
_PERIOD_NS = 20_000_000
_PMU = PmuConfiguration(
    "STATION",
    7,
    tuple(map(PhasorChannel, ("VA", "VB", "VC"))),
    digitals=(DigitalWord(tuple(f"BREAKER {bit}" for bit in range(16))),),
    format=Format.POLAR | Format.FLOAT_PHASORS,  # the peer reads no float frequency
)


def rows() -> Iterator[Row]:
    collections.Sequence = collections.abc.Sequence  # type: ignore[attr-defined]  # the peer predates Python 3.10
    from synchrophasor.frame import CommonFrame  # type: ignore[import-untyped]

    configuration = Configuration(7, (_PMU,), Fraction(50))
    described = encode_configuration(configuration, _START_NS)
    codec, decoder, peers_configuration = DataCodec(configuration), PmuDecoder(7), CommonFrame.convert2frame(described)
    decoder.feed(described, _START_NS)

    def measurements(frame: bytes, configuration: object) -> Any:
        return CommonFrame.convert2frame(frame, configuration).get_measurements()

    ours_s, peers_s, raw_s = [], [], []
    for first in range(0, _ROUNDS * _FRAMES, _FRAMES):
        sent = np.array([_values(index) for index in range(first, first + _FRAMES)])
        frames = [codec.encode(_START_NS + n * _PERIOD_NS, values, [0]) for n, values in enumerate(sent, first)]
        ours_s.append(_seconds_each(decoder.feed, frames, _START_NS))
        peers_s.append(_seconds_each(measurements, frames, peers_configuration))
        raw_s.append(_seconds_each(CommonFrame.convert2frame, frames, peers_configuration))
        ours = [decoder.feed(frame, _START_NS)[0].values for frame in frames]
        peers = [measurements(frame, peers_configuration)["measurements"][0]["phasors"] for frame in frames[:10]]
        peers = [[cmath.rect(*phasor) for phasor in phasors] for phasors in peers]
        if len(frames[0]) != 48 or not (np.allclose(ours, sent) and np.allclose(peers, sent[:10, :3])):
            raise WrongAnswerError("the decoded values are not those that were sent")
    yield _row("Decoding a 48-byte frame", ours_s, peers_s, at_least=10)
    yield _row("The same, with the peer stopping at the raw fields", ours_s, raw_s, at_least=None)


def _row(work: str, ours_s: list[float], peers_s: list[float], at_least: float | None) -> Row:
    ratio = median(peer_s / our_s for our_s, peer_s in zip(ours_s, peers_s, strict=True))
    return Row(work, duration(median(ours_s)), f"synchrophasor, {duration(median(peers_s))}", ratio, "times", at_least)


def _values(index: int) -> list[complex]:
    phasors = [cmath.rect(66_000 + index % 100, 0.01 * index - phase * cmath.tau / 3) for phase in range(3)]
    return [*phasors, 50 + index % 20 / 1000, index % 5 / 100, *[1, 0] * 8]


def _seconds_each(decode: Callable[[bytes, Any], object], frames: list[bytes], argument: object) -> float:
    began_s = time.thread_time()
    for frame in frames:
        decode(frame, argument)
    return (time.thread_time() - began_s) / len(frames)
