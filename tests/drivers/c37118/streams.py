"""Configurations, values and frames for the C37.118 tests."""

from fractions import Fraction

import numpy as np

from drivers.c37118 import (
    ALL_FLOAT,
    AnalogChannel,
    Configuration,
    DataCodec,
    DigitalWord,
    Format,
    PhasorChannel,
    PmuConfiguration,
    encode_configuration,
)

START_NS = 1_700_000_000 * 10**9
PERIOD_NS = 20_000_000
BITS = [1, 0, 1, 1] + [0] * 11 + [1]
WORD = 0x800D
# The magnitude of the first phasor needs all 16 bits of an unsigned polar count.
VALUES = np.array([230e3 * np.exp(0.8j), 800 * np.exp(-2.9j), 49.95, -0.25, -1234, *BITS])


def pmu(form=ALL_FLOAT, station="Bus 1", idcode=7):
    phasors = PhasorChannel("V1", "V", 6.0), PhasorChannel("I1", "A", 0.05)
    word = DigitalWord(tuple(f"D{bit}" for bit in range(16)))
    return PmuConfiguration(station, idcode, phasors, (AnalogChannel("P", 1, -3),), (word,), Format(form))


def configuration(*pmus, idcode=7):
    return Configuration(idcode, pmus or (pmu(),), Fraction(50))


def cfg2(config=None):
    return encode_configuration(config or configuration(), START_NS)


def data(index=0, config=None, stat=0, **options):
    config = config or configuration()
    count = len(config.pmus)
    return DataCodec(config).encode(START_NS + index * PERIOD_NS, np.tile(VALUES, count), [stat] * count, **options)


def cut(stream, places):
    edges = [0, *sorted(place % (len(stream) + 1) for place in places), len(stream)]
    return [stream[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]
