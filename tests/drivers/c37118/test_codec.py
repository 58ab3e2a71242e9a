import struct
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118 import (
    Command,
    DataCodec,
    FrameType,
    PhasorChannel,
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
from drivers.c37118.small import quickest_decode
from drivers.errors import FormatError
from tests import tshark
from tests.drivers.c37118.streams import START_NS, VALUES, WORD, cfg2, configuration, data, pmu

EVERY_FORMAT = configuration(*(pmu(form, f"Format {form}", form + 1) for form in range(16)))


@pytest.mark.parametrize("version", [1, 2])
def test_tshark_reads_every_frame_type_and_all_16_formats(version):
    frames = tshark.dissect(
        [
            encode_command(7, Command.SEND_CFG2, START_NS, version=version),
            encode_header(7, "A bench", START_NS, version=version),
            encode_configuration(EVERY_FORMAT, START_NS, kind=FrameType.CFG1, version=version),
            encode_configuration(EVERY_FORMAT, START_NS, version=version),
            data(3, EVERY_FORMAT, stat=0x0800, version=version),
        ]
    )
    assert [frame["type"] for frame in frames] == [4, 1, 2, 3, 0]
    assert {(f["checksum_good"], f["version"], f["idcode"], f["soc"]) for f in frames} == {
        (True, version, 7, 1_700_000_000)
    }
    assert int(frames[0]["fields"]["command"][0], 0) == 5
    assert frames[3]["fields"]["rate_of_transmission"] == ["50"]
    assert frames[4]["fracsec"] == 60_000
    assert [block["station"] for block in frames[4]["pmus"]] == [f"Format {form}" for form in range(16)]
    for form, block in enumerate(frames[4]["pmus"]):
        assert [(phasor["name"], phasor["unit"]) for phasor in block["phasors"]] == [("V1", "V"), ("I1", "A")]
        read = [phasor["magnitude"] * np.exp(1j * np.radians(phasor["angle_deg"])) for phasor in block["phasors"]]
        np.testing.assert_allclose(read, VALUES[:2], rtol=1e-5 if form & 2 else 1e-4)
        assert (block["frequency_hz"], block["rocof_hz_s"]) == pytest.approx((49.95, -0.25))
        assert (block["stat"], block["analogs"], block["digitals"]) == (0x0800, [-1234], [WORD])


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


@pytest.mark.parametrize("form", range(16))
@pytest.mark.parametrize("place", range(5))
def test_a_missing_value_leaves_the_other_channels(form, place):
    codec = DataCodec(configuration(pmu(form)))
    sent = VALUES.copy()
    sent[place] = np.nan
    np.testing.assert_allclose(codec.decode(codec.encode(START_NS, sent, [0]))[0], sent, rtol=1e-4)


@pytest.mark.parametrize(("form", "marker"), [(0, "80008000"), (1, "00008000")])
def test_missing_integer_phasors_get_the_standards_marker(form, marker):
    assert DataCodec(configuration(pmu(form))).encode(START_NS, VALUES * np.nan, [0])[16:20].hex() == marker


def test_integers_saturate_short_of_the_missing_marker():
    codec = DataCodec(configuration(pmu(0)))
    sent = VALUES.copy()
    sent[0], sent[4] = -1e9 - 1e9j, 1e9
    values, _ = codec.decode(codec.encode(START_NS, sent, [0]))
    assert (values[0], values[4]) == (-32767 * (6 + 6j), 32767)


@given(st.lists(st.integers(0, 15), min_size=1, max_size=3), st.randoms(use_true_random=False))
def test_the_small_frame_path_agrees_with_the_codec_on_any_bytes(forms, random):
    codec = DataCodec(configuration(*map(pmu, forms)))
    quick = quickest_decode(codec)
    frame = bytearray(data(0, codec.configuration))
    for _ in range(20):
        at = random.randrange(14, len(frame) - 2, 2)
        frame[at : at + 2] = random.choice([b"\x80\x00", b"\x7f\x80", random.randbytes(2), random.randbytes(2)])
        (got, got_stats), (wanted, stats) = quick(bytes(frame)), codec.decode(bytes(frame))
        np.testing.assert_allclose(got, wanted, rtol=1e-12)
        assert got_stats == stats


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
