from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118 import (
    DigitalWord,
    FrameType,
    Nameplate,
    PmuDecoder,
    decode_command,
    decode_frame,
    encode_configuration,
    encode_frame,
    encode_header,
)
from drivers.reading import Quality, Station
from tests.drivers.c37118.streams import (
    ASK,
    ASK3,
    OPENING,
    START,
    START_NS,
    STOP,
    VALUES,
    Client,
    cfg2,
    cfg3,
    configuration,
    cut,
    data,
    indices,
    patched,
    pmu,
    resealed,
)

BIGGER = configuration(pmu(), pmu(station="Bus 2"))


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
    (reading,) = PmuDecoder().feed(cfg2(BIGGER) + patched(frame, 14, b"\x21\x80"), 0)
    assert (list(reading.quality), reading.time_error_ns) == ([Quality.UNSYNCHRONISED, 0], 100)


def test_commands_go_one_at_a_time_and_end_with_stop():
    client = Client().streaming()
    assert client.wait(10, data()) == []
    assert min(np.diff(client.sent_ns)) >= 30_000_000
    (farewell,) = map(decode_frame, client.decoder.farewell(START_NS))
    assert (farewell.idcode, decode_command(farewell)[0]) == (7, STOP)


def test_an_unanswered_request_is_repeated():
    client = Client()
    assert client.wait(3) == [*OPENING, STOP, ASK3, ASK]
    assert "no answer" in client.decoder.diagnosis()


def test_a_device_that_checks_ids_makes_the_diagnosis_ask_for_one():
    assert "give the device's idcode" in PmuDecoder().diagnosis()


def test_a_device_that_hangs_up_on_optional_requests_is_next_asked_for_cfg2_alone():
    client = Client()
    assert client.wait(0.5) == OPENING
    for _ in range(2):
        client.decoder.reset()
        assert client.wait(0.5) == [STOP, ASK]
        client.hear(cfg2() + data())


def test_a_listener_sends_nothing_and_points_to_a_configuration_file():
    client = Client(None, commands=False)
    assert client.decoder.idcode is None
    assert client.wait(5, data()) == client.decoder.farewell(0) == []
    assert "`configuration` key" in client.decoder.diagnosis()
    assert client.decoder.idcode == 7


def test_the_particulars_say_what_the_device_has_told():
    config = configuration(replace(pmu(1), nameplate=Nameplate("M", 238_000, 119_000, 37.98, 23.78, 190.0)))
    decoder = PmuDecoder()
    assert decoder.particulars() == {}
    decoder.feed(cfg3(config) + encode_header(7, "Relay 4\r\nbay 2", 0) + data(0, config, 0x20A0, time_flags=0x15), 0)
    assert decoder.particulars() == {
        "version": "C37.118.2-2011",
        "idcode": "7",
        "stations": '"Bus 1" (IDCODE 7, 50 Hz)',
        "format": "integer polar phasors, integer frequency, integer analogs",
        "time base": "1000000",
        "class": "M",
        "window": "238 ms",
        "group delay": "119 ms",
        "place": "latitude 37.9800, longitude 23.7800, elevation 190 m",
        "header": "Relay 4 bay 2",
        "clock": "unlocked, within 10 us; synchronism lost; unlocked for over 100 s; time error under 1 us; "
        "a leap second is about to be inserted",
    }


def test_only_the_named_bits_of_a_digital_word_are_channels():
    config = configuration(replace(pmu(), digitals=(DigitalWord(("", "OPEN", "", "SHUT", *[""] * 12)),)))
    (reading,) = PmuDecoder().feed(cfg2(config) + data(), 0)
    assert [channel.name for channel in reading.layout.channels[5:]] == ["OPEN", "SHUT"]
    assert reading.values[5:].tolist() == [0, 1]


def test_ieee_1344_is_named(shared):
    decoder = PmuDecoder()
    for chunk in cut((shared / "captures/not_c37118_ieee1344.PmuCapture").read_bytes(), range(0, 9000, 50)):
        assert decoder.feed(chunk, 0) == []
    assert "IEEE 1344" in decoder.diagnosis()


def test_a_silent_stream_is_started_again_but_a_slow_one_is_not():
    assert Client().streaming().wait(3) == [STOP, ASK, START]
    assert Client().streaming(replace(configuration(), rate_hz=Fraction(1, 5))).wait(10) == []


def test_the_layout_object_lasts_until_the_channels_change():
    decoder = PmuDecoder(7)
    layout = decoder.feed(cfg2() + data(), 0)[0].layout
    decoder.reset()
    assert decoder.feed(data(), 0) == []  # the device may have been set up anew while away
    assert decoder.feed(cfg2(), 0)[0].layout is layout
    assert decoder.feed(cfg2(configuration(replace(pmu(), change_count=1))) + data(), 0)[0].layout is layout
    assert decoder.feed(cfg2(configuration(pmu(station="New"))) + data(), 0)[0].layout != layout


def test_cfg1_alone_describes_no_data():
    assert PmuDecoder().feed(encode_configuration(configuration(), 0, kind=FrameType.CFG1) + data(), 0) == []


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
