"""Configurations, values and frames for the C37.118 tests."""

from binascii import crc_hqx
from dataclasses import replace
from fractions import Fraction

import numpy as np

from drivers.c37118 import (
    ALL_FLOAT,
    AnalogChannel,
    Command,
    Configuration,
    DataCodec,
    DigitalWord,
    Format,
    FrameType,
    PhasorChannel,
    PmuConfiguration,
    PmuDecoder,
    decode_command,
    decode_frame,
    encode_configuration,
)

STOP, START, ASK, ASK3, ASK_HEADER = (
    Command.STOP, Command.START, Command.SEND_CFG2, Command.SEND_CFG3, Command.SEND_HEADER
)  # fmt: skip
OPENING = [STOP, ASK3, ASK, ASK_HEADER]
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


def cfg3(config=None):
    return encode_configuration(config or configuration(), START_NS, kind=FrameType.CFG3)


def with_phasors(*phasors, form=1, **changes):
    return configuration(replace(pmu(form), phasors=phasors, **changes))


def data(index=0, config=None, stat=0, **options):
    config = config or configuration()
    count = len(config.pmus)
    return DataCodec(config).encode(START_NS + index * PERIOD_NS, np.tile(VALUES, count), [stat] * count, **options)


def resealed(frame):
    frame = frame[:2] + len(frame).to_bytes(2) + frame[4:-2]
    return frame + crc_hqx(frame, 0xFFFF).to_bytes(2)


def patched(frame, at, new):
    """With other bytes at one place, under a good checksum."""
    return resealed(frame[:at] + new + frame[at + len(new) :])


def indices(readings):
    return [(reading.timestamp_ns - START_NS) / PERIOD_NS for reading in readings]


def cut(stream, places):
    edges = [0, *sorted(place % (len(stream) + 1) for place in places), len(stream)]
    return [stream[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]


class Client:
    """A decoder that is polled every 10 ms of simulated time."""

    def __init__(self, idcode=7, **options):
        self.decoder = PmuDecoder(idcode, **options)
        self.now_ns = START_NS
        self.sent_ns = []
        self.readings = []

    def wait(self, seconds, hearing=b"", device=None):
        """The commands sent. A `device` takes each as bytes, with the time, and gives its replies."""
        commands = []
        for _ in range(round(seconds * 100)):
            self.now_ns += 10_000_000
            self.hear(hearing)
            for request in self.decoder.requests(self.now_ns):
                commands.append(decode_command(decode_frame(request))[0])
                self.sent_ns.append(self.now_ns)
                self.hear(b"".join(device(request, self.now_ns)) if device else b"")
        return commands

    def hear(self, stream):
        self.readings += self.decoder.feed(stream, self.now_ns)

    def streaming(self, config=None):
        assert self.wait(0.5) == OPENING
        self.hear(cfg2(config))
        assert self.wait(0.1) == [START]
        assert self.wait(0.1, data()) == []
        self.readings.clear()
        return self
