import struct
from binascii import crc_hqx

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118 import (
    AnalogChannel,
    FrameType,
    Nameplate,
    PhasorChannel,
    PmuDecoder,
    decode_configuration,
    decode_frame,
    encode_frame,
    pieces,
)
from drivers.c37118.frame import split_frames
from drivers.capture import open_capture
from drivers.capture.transcript import Transcript
from drivers.interface import FrameCounts
from tests.drivers.c37118.streams import (
    VALUES,
    cfg2,
    cfg3,
    configuration,
    cut,
    data,
    indices,
    patched,
    pmu,
    resealed,
    with_phasors,
)

LONG = "Υποσταθμός Αγίου Στεφάνου, ζυγός 400 kV"
NAMED = configuration(pmu(station=LONG))
HUGE = configuration(*(pmu(station=f"{n} {'x' * 240}") for n in range(400)))


def sealed_pieces(size):
    body = cfg3(NAMED)[16:-2]
    parts = [body[at : at + size] for at in range(0, len(body), size)]
    numbered = zip([*range(1, len(parts)), 0xFFFF], parts, strict=True)
    return [encode_frame(FrameType.CFG3, 7, 0, n.to_bytes(2) + part, version=2) for n, part in numbered]


def unsealed_pieces(size, config=NAMED):
    """As GPA's library sends them: one long frame cut up, its checksum taken over the first piece's header."""

    def head(payload_bytes, index):
        return struct.pack(">2sHH8xH", b"\xaa\x52", 16 + payload_bytes, 7, index)

    body = b"".join(frame[16:-2] for frame in split_frames(cfg3(config)))
    body += crc_hqx(head(size, 1) + body, 0xFFFF).to_bytes(2)
    parts = [body[at : at + size] for at in range(0, len(body), size)]
    return [head(len(part), n) + part for n, part in zip([*range(1, len(parts)), 0xFFFF], parts, strict=True)]


def stations(stream):
    return [reading.layout.stations[0].name for reading in PmuDecoder().feed(stream, 0)]


def test_a_cfg3_comes_back():
    plate = Nameplate("M", 238_000, 119_000, 38.0, None, 190.0, bytes(range(16)))
    analogs = (AnalogChannel(LONG, scale=0.5, offset=-4.0),)
    config = with_phasors(PhasorChannel(LONG, "A", 2.5, 0.25, 5), analogs=analogs, nameplate=plate)
    assert decode_configuration(decode_frame(cfg3(config))) == config


@pytest.mark.parametrize(("form", "counts"), [(0, (0, 1000)), (1, (1000, 15708))])
def test_scales_and_offsets_apply_to_integers(form, counts):
    analogs = (AnalogChannel("P", scale=0.5, offset=-4.0),)
    config = with_phasors(PhasorChannel("V", "V", 2.0, 0.5), PhasorChannel("I", "A"), form=form, analogs=analogs)
    frame = patched(patched(data(0, config), 16, struct.pack(">2h", *counts)), 28, struct.pack(">h", 100))
    for reading in PmuDecoder().feed(cfg3(config) + frame + frame, 0):
        assert reading.values[[0, 4]] == pytest.approx([2000j * np.exp(-0.5j), 46], rel=1e-5)


@pytest.mark.parametrize("scale", [0, np.nan, np.inf])
def test_a_senseless_scale_is_refused_for_integers_and_ignored_for_floats(scale):
    phasors = PhasorChannel("V", "V", scale), PhasorChannel("I", "A", 9.0, 1.0)
    decoder = PmuDecoder()
    decoder.feed(cfg3(with_phasors(*phasors)), 0)
    assert 'gives "V" a scale' in decoder.diagnosis()
    (reading,) = decoder.feed(cfg3(with_phasors(*phasors, form=14)) + data(), 0)
    np.testing.assert_allclose(reading.values, VALUES, rtol=1e-6)


def test_cfg3_rules_in_either_order_and_through_repeats_of_cfg2():
    assert stations(cfg2() + cfg3(NAMED) + data() + cfg2() + data()) == [LONG] * 2
    assert stations(cfg3(NAMED) + cfg2() + data()) == [LONG]


def test_a_cfg3_that_contradicts_cfg2_is_passed_over():
    other = cfg3(configuration(pmu(15, LONG)))
    assert stations(cfg2() + other + data()) == stations(other + cfg2() + data()) == ["Bus 1"]


def test_a_new_cfg2_outdates_cfg3_and_frames_wait_for_the_new_one():
    opening = cfg3(NAMED) + cfg2() + data() + cfg2(configuration(pmu(station="New")))
    assert stations(opening + data(1) + cfg3(configuration(pmu(station="New and long")))) == [LONG, "New and long"]
    assert stations(opening + b"".join(map(data, range(1, 60)))) == [LONG] + ["New"] * 59


@given(st.sampled_from([sealed_pieces, unsealed_pieces]), st.integers(1, 200), st.lists(st.integers(0, 9000)))
def test_pieces_join_under_either_checksum_however_they_are_cut(make, size, places):
    decoder = PmuDecoder()
    for chunk in cut(b"".join(make(size)), places):
        decoder.feed(chunk, 0)
    assert LONG in decoder.particulars()["stations"]  # with no later byte to show where the last piece ends
    assert indices(decoder.feed(data(), 0)) == [0]
    assert decoder.counts == FrameCounts(1, 0, 0)


@pytest.mark.parametrize("described", [cfg3(HUGE), b"".join(unsealed_pieces(65519, HUGE))], ids=["sealed", "unsealed"])
def test_pieces_of_full_size_are_read_live_and_from_a_file(described, tmp_path):
    decoder = PmuDecoder()
    for chunk in cut(described, [*range(0, len(described), 1460), 65535, 65536]):
        decoder.feed(chunk, 0)
    assert len(decoder.feed(data(0, HUGE), 0)[0].layout.stations) == 400
    (tmp_path / "raw").write_bytes(data(0, HUGE) + described + data(1, HUGE))
    capture = open_capture(tmp_path / "raw")
    assert indices(entry.reading for _, entry in Transcript(capture, capture.streams)) == [0, 1]


@pytest.mark.parametrize("make", [sealed_pieces, unsealed_pieces])
@pytest.mark.parametrize("victim", [0, 1, -1])
@pytest.mark.parametrize("spoil", [lambda _: b"", lambda raw: raw[:20], lambda raw: raw[:18] + b"?" + raw[19:]])
def test_a_lost_cut_or_corrupt_piece_spoils_the_cfg3_and_nothing_else(make, victim, spoil):
    parts = make(60)
    parts[victim] = spoil(parts[victim])
    assert stations(b"".join(parts) + cfg2() + data()) == ["Bus 1"]


def test_endless_pieces_are_refused(monkeypatch):
    monkeypatch.setattr(pieces, "_MOST_JOINED_BYTES", 150)
    decoder = PmuDecoder()
    decoder.feed(b"".join(sealed_pieces(60)[:3]), 0)
    assert "the CFG-3 is over" in decoder.diagnosis()


def test_a_cfg3_with_no_body_is_refused():
    decoder = PmuDecoder()
    decoder.feed(resealed(cfg3()[:16]), 0)
    assert decoder.counts.bad_frames == 1
