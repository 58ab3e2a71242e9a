"""Faults that users have reported against other tools' handling of C37.118 streams."""

import struct

import numpy as np
import pytest

from drivers.c37118 import (
    Command,
    DataCodec,
    FrameType,
    PhasorChannel,
    PmuDecoder,
    decode_frame,
    encode_command,
    encode_configuration,
    encode_header,
)
from drivers.capture import open_capture
from drivers.errors import FormatError
from firmware_sim.pmu_conversation import PmuConversation
from tests.drivers.c37118.streams import (
    OPENING,
    START,
    START_NS,
    VALUES,
    Client,
    cfg2,
    cfg3,
    configuration,
    data,
    indices,
    patched,
    pmu,
    with_phasors,
)
from tests.firmware_sim.desk import EPOCH_NS, make_pmu


@pytest.mark.parametrize("size", [10_000, 1])
def test_a_cfg2_and_two_data_frames_are_read_in_one_write_or_a_byte_at_a_time(size):
    stream, decoder = cfg2() + data(0) + data(1), PmuDecoder()
    assert indices(r for at in range(0, len(stream), size) for r in decoder.feed(stream[at : at + size], 0)) == [0, 1]


def test_two_commands_in_one_write_are_both_obeyed():
    conversation = PmuConversation(make_pmu())
    (reply,) = conversation.feed(encode_command(7, Command.SEND_CFG2, 0) + encode_command(7, START, 0), EPOCH_NS)
    assert (decode_frame(reply).type, conversation.wants_data) == (FrameType.CFG2, True)


def test_a_pmu_that_never_answers_for_header_or_cfg3_is_started_as_soon_as_one_that_does():
    times_ns = []
    for answers in (True, False):
        client, device = Client(), PmuConversation(make_pmu(optional_frames=answers))
        assert client.wait(1, device=device.feed) == [*OPENING, START]
        assert ("header" in client.decoder.particulars()) == answers
        times_ns.append(client.sent_ns)
    assert times_ns[0] == times_ns[1]


def test_a_data_frame_between_a_request_and_its_reply_is_not_lost():
    client = Client()
    assert client.wait(0.5) == OPENING
    client.hear(data(0))
    client.hear(cfg2() + data(1))
    assert indices(client.readings) == [0, 1]


@pytest.mark.parametrize("idcode", [7, None])
def test_a_header_or_cfg2_with_idcode_0_and_soc_0_is_accepted(idcode):
    decoder = PmuDecoder(idcode)
    stream = encode_header(0, "hello", 0) + encode_configuration(configuration(idcode=0), 0) + data()
    assert indices(decoder.feed(stream, 0)) == [0]
    assert (decoder.particulars()["header"], decoder.idcode) == ("hello", 7)


def test_a_float_frequency_is_absolute():
    (reading,) = PmuDecoder().feed(cfg2() + patched(data(), 32, struct.pack(">f", 59.95)), 0)
    assert (reading.values[2], reading.quality) == (pytest.approx(59.95), b"\0")


def test_fracsec_0_is_the_top_of_the_second():
    (reading,) = PmuDecoder().feed(cfg2() + patched(data(3), 11, bytes(3)), START_NS + 12345)
    assert reading.timestamp_ns == START_NS


def test_an_integer_phasor_of_40000_at_a_cfg3_scale_of_2_5_is_100_kv():
    config = with_phasors(PhasorChannel("V", "V", 2.5), PhasorChannel("I", "A"))
    (reading,) = PmuDecoder().feed(cfg3(config) + patched(data(0, config), 16, struct.pack(">Hh", 40000, 0)), 0)
    assert reading.values[0] == 100_000


@pytest.mark.parametrize("form", range(16))
def test_an_absent_channel_leaves_the_others(form):
    config = configuration(pmu(form))
    for place in range(5):
        sent = VALUES.copy()
        sent[place] = np.nan
        (reading,) = PmuDecoder().feed(cfg2(config) + DataCodec(config).encode(START_NS, sent, [0]), 0)
        np.testing.assert_allclose(reading.values, sent, rtol=1e-4)
        assert reading.quality == b"\0"


@pytest.mark.parametrize("rate_hz", [10, 50])
def test_an_emulated_pmus_latency_is_the_configured_one_not_a_period(rate_hz):
    device, index = make_pmu(rate_hz=rate_hz, latency_ns=3_000_000), EPOCH_NS * rate_hz // 10**9 + 1
    (reading,) = PmuDecoder().feed(device.greeting(0) + device.report(index), 0)
    assert device.send_time_ns(index) - reading.timestamp_ns == 3_000_000


def test_a_file_of_hex_text_is_read_or_refused_with_that_cause(tmp_path):
    path, text = tmp_path / "frames.txt", (cfg2() + data(0) + data(1)).hex().upper()
    path.write_text(text)
    assert [stream.frames for stream in open_capture(path).streams] == [2]
    path.write_text("frame 1: " + text)
    with pytest.raises(FormatError, match="no hex digit"):
        open_capture(path)
