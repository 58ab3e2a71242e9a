import struct
from binascii import crc_hqx
from dataclasses import replace
from fractions import Fraction
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118 import (
    Command,
    DataCodec,
    FrameType,
    PhasorChannel,
    PmuDecoder,
    decode_command,
    decode_configuration,
    decode_frame,
    decode_header,
    encode_command,
    encode_configuration,
    encode_frame,
    encode_header,
    join_time_ns,
)
from drivers.c37118.small import quickest_encode
from drivers.errors import FormatError
from tests.drivers.c37118.streams import START_NS, VALUES, cfg2, configuration, data, pmu

EVERY_FORMAT = configuration(*(pmu(form, f"Format {form}", form + 1) for form in range(16)))


def test_the_standards_worked_example_is_encoded_byte_for_byte(shared):
    example = (shared / "captures/spec_example_2005.bin").read_bytes()
    config = decode_configuration(decode_frame(example[:454]))
    codec = DataCodec(config)
    assert encode_configuration(config, 1149577200_463_000_000, time_flags=0x56) == example[:454]
    assert codec.encode(1149580800_016_817_000, *codec.decode(example[-52:])) == example[-52:]


def test_values_come_back_in_every_format():
    values, stats = DataCodec(EVERY_FORMAT).decode(data(0, EVERY_FORMAT, stat=0xC000))
    np.testing.assert_allclose(values, np.tile(VALUES, 16), rtol=1e-4)
    assert stats == [0xC000] * 16


@pytest.mark.parametrize("rate_hz", [Fraction(240), Fraction(1, 5), None])
def test_a_configuration_comes_back(rate_hz):
    config = replace(EVERY_FORMAT, rate_hz=rate_hz, time_base=0xFFFFFF)
    assert decode_configuration(decode_frame(cfg2(config))) == config


def test_commands_and_headers_come_back():
    assert decode_command(decode_frame(encode_command(1, Command.EXTENDED, 0, b"xy"))) == (8, b"xy")
    assert decode_header(decode_frame(encode_header(0, "Umspannwerk Süd", 0))) == "Umspannwerk Süd"


@pytest.mark.parametrize(("form", "marker"), [(0, "80008000"), (1, "00008000")])
def test_missing_integer_phasors_get_the_standards_marker(form, marker):
    assert DataCodec(configuration(pmu(form))).encode(START_NS, VALUES * np.nan, [0])[16:20].hex() == marker


@pytest.mark.parametrize("form", [0, 1])
def test_what_an_integer_cannot_hold_is_missing_not_clipped(form):
    codec = DataCodec(configuration(pmu(form)))
    sent = VALUES.copy()
    sent[0], sent[2], sent[4] = -1e9, 83, -32768
    values, _ = codec.decode(codec.encode(START_NS, sent, [0]))
    assert np.flatnonzero(np.isnan(values)).tolist() == [0, 2, 4]


@given(st.lists(st.integers(0, 15), min_size=1, max_size=3), st.randoms(use_true_random=False))
def test_the_small_frame_encoder_agrees_with_the_codec(forms, random):
    phasors = PhasorChannel("V", "V", 6.0, 0.3), PhasorChannel("I", "A", 0.05)
    codec = DataCodec(configuration(*(replace(pmu(form), phasors=phasors) for form in forms)))
    quick, stats = quickest_encode(codec, 2), [random.getrandbits(16) for _ in forms]
    for factor in (1, 0.77, -1, 30, 1e36, np.nan):
        values = np.tile(VALUES, len(forms))
        values[random.randrange(len(values))] *= factor
        assert quick(START_NS, values, stats, 5) == codec.encode(START_NS, values, stats, time_flags=5, version=2)


@given(st.lists(st.integers(0, 15), min_size=1, max_size=3), st.randoms(use_true_random=False))
def test_the_short_way_for_small_frames_agrees_with_the_long_way_on_any_bytes(forms, random):
    config = configuration(*map(pmu, forms))
    short, long = PmuDecoder(), PmuDecoder()
    short.feed(cfg2(config), 0)
    with patch("drivers.c37118.stream.MOST_SMALL_FIELDS", 0):
        long.feed(cfg2(config), 0)
    frames = [data(0, config)] * 2
    for _ in range(20):
        frame = bytearray(frames[-1][:-2] if random.random() < 0.5 else frames[1][:-2])
        at = random.randrange(4, len(frame), 2)
        frame[at : at + 2] = random.choice([b"\x80\x00", b"\x7f\x80", random.randbytes(2), random.randbytes(2)])
        frames += [bytes(frame) + crc_hqx(frame, 0xFFFF).to_bytes(2)] * 2
    for frame in frames:
        for got, wanted in zip(short.feed(frame, 5), long.feed(frame, 5), strict=True):
            np.testing.assert_allclose(got.values, wanted.values, rtol=1e-12)
            assert replace(got, values=None) == replace(wanted, values=None)
    assert short.counts == long.counts


@given(st.integers(0, 2**32 - 2), st.integers(1, 0xFFFFFF), st.data())
def test_timestamps_are_exact(soc, time_base, draw):
    fracsec = draw.draw(st.integers(0, time_base - 1))
    timestamp_ns = join_time_ns(soc, fracsec, time_base)
    assert abs(timestamp_ns - (soc + Fraction(fracsec, time_base)) * 10**9) <= Fraction(1, 2)
    frame = decode_frame(encode_frame(FrameType.DATA, 1, timestamp_ns, b"", time_base=time_base))
    assert (frame.soc, frame.fracsec) == (soc, fracsec)


def test_a_fraction_that_rounds_up_carries_into_the_second():
    assert struct.unpack_from(">II", encode_header(1, "", 5_999_999_900), 6) == (6, 0)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (configuration(pmu(station="A name of 17 byte")), "over the 16 bytes"),
        (configuration(idcode=70_000), "IDCODE 70000"),
        (configuration(*[pmu()] * 200), "over the limit of 65535"),
        (replace(configuration(), rate_hz=Fraction(5, 2)), "no rate of 2.5 Hz"),
        (configuration(replace(pmu(0), phasors=(PhasorChannel("V", "V", 1e-7),))), "a step of 1e-07 V"),
    ],
)
def test_what_a_frame_cannot_hold_is_refused(config, cause):
    with pytest.raises(FormatError, match=cause):
        cfg2(config)


@given(st.integers(0, len(cfg2()) - 17))
def test_a_short_configuration_is_refused(size):
    frame = decode_frame(cfg2())
    with pytest.raises(FormatError, match="too short"):
        decode_configuration(frame._replace(body=frame.body[:size]))
