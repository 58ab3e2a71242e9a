from binascii import crc_hqx
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118 import (
    Command,
    FrameType,
    PmuDecoder,
    decode_command,
    decode_frame,
    encode_configuration,
    encode_frame,
    encode_header,
)
from drivers.reading import Quality, Station
from tests.drivers.c37118.streams import PERIOD_NS, START_NS, VALUES, cfg2, configuration, cut, data, pmu

STOP, START, ASK = Command.STOP, Command.START, Command.SEND_CFG2
BIGGER = configuration(pmu(), pmu(station="Bus 2"))


def resealed(frame):
    frame = frame[:2] + len(frame).to_bytes(2) + frame[4:-2]
    return frame + crc_hqx(frame, 0xFFFF).to_bytes(2)


def indices(readings):
    return [(reading.timestamp_ns - START_NS) / PERIOD_NS for reading in readings]


class Client:
    """A decoder that is polled every 10 ms of simulated time."""

    def __init__(self, idcode=7):
        self.decoder = PmuDecoder(idcode)
        self.now_ns = START_NS
        self.sent_ns = []

    def wait(self, seconds, hearing=b""):
        commands = []
        for _ in range(round(seconds * 100)):
            self.now_ns += 10_000_000
            self.decoder.feed(hearing, self.now_ns)
            for request in self.decoder.requests(self.now_ns):
                commands.append(decode_command(decode_frame(request))[0])
                self.sent_ns.append(self.now_ns)
        return commands

    def streaming(self, config=None):
        assert self.wait(0.5) == [STOP, ASK]
        self.decoder.feed(cfg2(config), self.now_ns)
        assert self.wait(0.1) == [START]
        assert self.wait(0.1, data()) == []
        return self


def test_a_reading_has_its_layout_values_and_times():
    (reading,) = PmuDecoder(7).feed(cfg2() + data(3), 99)
    assert [(channel.name, channel.kind, channel.unit) for channel in reading.layout.channels[:6]] == [
        ("V1", "phasor", "V"), ("I1", "phasor", "A"), ("FREQ", "frequency", "Hz"),
        ("DFREQ", "rocof", "Hz/s"), ("P", "analog", ""), ("D0", "digital", ""),
    ]  # fmt: skip
    assert (reading.layout.stations, reading.layout.rate_hz) == ((Station("Bus 1", 7, 50),), 50)
    assert (reading.timestamp_ns, reading.arrival_ns) == (START_NS + 60_000_000, 99)
    np.testing.assert_allclose(reading.values, VALUES, rtol=1e-6)


@given(st.lists(st.integers(0, 3000)))
def test_the_same_bytes_give_the_same_readings_however_they_are_cut(places):
    stream = data(0) + cfg2() + data(1) + data(2)[:30] + data(3) + data(4, BIGGER) + cfg2(BIGGER) + data(5, BIGGER)
    decoder = PmuDecoder(7)
    assert indices(r for chunk in cut(stream, places) for r in decoder.feed(chunk, 0)) == [0, 1, 3, 4, 5]
    assert (decoder.counts.frames, decoder.counts.bad_frames) == (5, 1)


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(1, 400), st.integers(0, 255)), max_size=6))
def test_nonsense_under_a_good_checksum_never_raises(hits):
    frames = [bytearray(cfg2()), bytearray(data())]
    for which, at, byte in hits:
        frames[which][at % len(frames[which])] = byte
    decoder = PmuDecoder()
    decoder.feed(b"".join(resealed(bytes(frame)) for frame in frames), 0)
    assert decoder.diagnosis()
    assert indices(decoder.feed(cfg2() + data(1), 0))[-1] == 1


@pytest.mark.parametrize(
    ("stat", "time_flags", "quality", "error_ns"),
    [
        (0x0000, 0, 0, None),
        (0x0807, 0x70, 0, None),  # a trigger, and the leap second flags
        (0x8000, 0, Quality.INVALID, None),
        (0xC000, 0, Quality.INVALID, None),
        (0x4000, 0, Quality.SUSPECT, None),
        (0x2000, 0, Quality.UNSYNCHRONISED, None),
        (0x1000, 0, Quality.UNSYNCHRONISED, None),
        (0x0200, 0, Quality.MODIFIED, None),
        (0x0040, 0, 0, 100),
        (0x0100, 0, Quality.UNSYNCHRONISED, 100_000),
        (0x01C0, 0, Quality.UNSYNCHRONISED, None),
        (0x0040, 5, 0, 10_000),
        (0x0000, 6, Quality.UNSYNCHRONISED, 100_000),
        (0x0000, 15, Quality.UNSYNCHRONISED, None),
    ],
)
def test_stat_and_time_quality_decide_the_quality(stat, time_flags, quality, error_ns):
    readings = PmuDecoder().feed(cfg2() + data() + data(1, stat=stat, time_flags=time_flags) + data(2), 0)
    assert [(r.quality[0], r.time_error_ns) for r in readings] == [(0, None), (quality, error_ns), (0, None)]


def test_one_lost_clock_in_a_concentrator_leaves_the_other_station_good():
    frame = data(0, BIGGER, stat=0x0040)
    (reading,) = PmuDecoder().feed(cfg2(BIGGER) + resealed(frame[:14] + b"\x21\x80" + frame[16:]), 0)
    assert (list(reading.quality), reading.time_error_ns) == ([Quality.UNSYNCHRONISED, 0], 100)


def test_commands_go_one_at_a_time_and_end_with_stop():
    client = Client().streaming()
    assert client.wait(10, data()) == []
    assert min(np.diff(client.sent_ns)) >= 30_000_000
    (farewell,) = map(decode_frame, client.decoder.farewell(START_NS))
    assert (farewell.idcode, decode_command(farewell)[0]) == (7, STOP)


def test_an_unanswered_request_is_repeated():
    client = Client()
    assert client.wait(3) == [STOP, ASK, STOP, ASK]
    assert "no answer" in client.decoder.diagnosis()


def test_a_silent_stream_is_started_again_but_a_slow_one_is_not():
    assert Client().streaming().wait(3) == [STOP, ASK, START]
    assert Client().streaming(replace(configuration(), rate_hz=Fraction(1, 5))).wait(10) == []


def test_both_edges_of_the_change_bit_fetch_the_configuration_without_a_stop():
    client = Client().streaming()
    for stat in (0x0400, 0):
        assert client.wait(0.5, data(stat=stat)) == [ASK]
        client.decoder.feed(cfg2(), 0)
        assert client.wait(5, data(stat=stat)) == []
    assert client.wait(1, data(stat=0xFFFF)) == []


def test_a_device_that_answers_only_when_stopped_is_stopped_once():
    assert Client().streaming().wait(10, data(stat=0x0400)) == [ASK, STOP, ASK, START]


def test_a_new_frame_size_fetches_the_configuration_and_loses_no_frame():
    client = Client().streaming()
    assert client.decoder.feed(data(1, BIGGER), 5) == []
    assert client.wait(0.5) == [ASK]
    assert "the configuration describes" in client.decoder.diagnosis()
    (reading,) = client.decoder.feed(cfg2(BIGGER), 9)
    assert (len(reading.layout.stations), reading.arrival_ns, client.decoder.counts.bad_frames) == (2, 5, 0)


def test_the_layout_object_lasts_until_the_channels_change():
    decoder = PmuDecoder(7)
    layout = decoder.feed(cfg2() + data(), 0)[0].layout
    decoder.reset()
    assert decoder.feed(data(), 0) == []  # the device may have been set up anew while away
    assert decoder.feed(cfg2(), 0)[0].layout is layout
    assert decoder.feed(cfg2(configuration(replace(pmu(), change_count=1))) + data(), 0)[0].layout is layout
    assert decoder.feed(cfg2(configuration(pmu(station="New"))) + data(), 0)[0].layout != layout


def test_spare_bytes_are_padding_only_straight_after_a_configuration():
    padded = resealed(data(1) + bytes(2))
    assert indices(PmuDecoder().feed(cfg2() + padded + padded, 0)) == [1, 1]
    assert indices(PmuDecoder().feed(cfg2() + data() + padded + padded, 0)) == [0]


@pytest.mark.parametrize("idcode", [7, None])
def test_idcode_0_on_a_configuration_or_header_is_accepted(idcode):
    stream = encode_header(0, "hello", 0) + encode_configuration(configuration(idcode=0), 0) + data()
    assert indices(PmuDecoder(idcode).feed(stream, 0)) == [0]


def test_other_streams_and_cfg1_change_nothing():
    other = replace(BIGGER, idcode=8)
    cfg1 = encode_configuration(BIGGER, 0, kind=FrameType.CFG1)
    decoder = PmuDecoder(7)
    assert indices(decoder.feed(cfg2() + cfg2(other) + cfg1 + data(0, other) + data(1), 0)) == [1]
    assert decoder.counts.bad_frames == 0


@pytest.mark.parametrize(
    ("idcode", "stream", "cause"),
    [
        (5, cfg2(), "sends IDCODE 7, not 5"),
        (5, cfg2(configuration(idcode=0)) + data(), "sends IDCODE 7, not 5"),
        (7, data(), "no configuration"),
        (7, cfg2(), "no data"),
        (7, b"HTTP/1.1 400 Bad Request\r\n", "26 bytes came that make no C37.118 frame"),
        (7, resealed(b"\xaa\x83" + data()[2:]), "version 3"),
        (7, encode_frame(FrameType.CFG2, 7, 0, bytes(8)), "TIME_BASE of 0"),
        (7, cfg2() + resealed(data()[:11] + b"\xff\xff\xff" + data()[14:]), "over its TIME_BASE"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_diagnosis_names_the_cause(idcode, stream, cause):
    decoder = PmuDecoder(idcode)
    assert decoder.feed(stream, 0) == []
    assert cause in decoder.diagnosis()


def test_only_a_few_frames_wait_for_a_configuration():
    decoder = PmuDecoder()
    assert len(decoder.feed(data() * 1000 + cfg2(), 0)) == 64
    assert decoder.counts.bad_frames == 936
