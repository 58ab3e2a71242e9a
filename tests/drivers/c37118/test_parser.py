from binascii import crc_hqx

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118 import FrameParser, encode_header, hunt
from drivers.interface import FrameCounts
from tests.drivers.c37118.streams import cfg2, cut, data

FRAMES = [cfg2(), *(data(index) for index in range(6))]
RUBBISH = st.lists(
    st.binary(max_size=6) | st.sampled_from([b"\xaa", b"\xaa\x01\xff\xff", b"\xaa\x31\x00\x20", FRAMES[1][:9]]),
    max_size=4,
).map(b"".join)


def parse(chunks):
    parser = FrameParser()
    frames = [frame for chunk in chunks for frame in parser.feed(chunk)]
    parser.reset()
    return frames, parser.counts


@given(st.lists(RUBBISH, min_size=7, max_size=7), st.lists(st.integers(0, 2000)))
def test_rubbish_costs_no_frame_however_the_bytes_are_cut(rubbish, places):
    stream = b"".join(junk + frame for junk, frame in zip(rubbish, FRAMES, strict=True))
    frames, counts = parse(cut(stream, places))
    assert frames == FRAMES
    assert counts.skipped_bytes == sum(map(len, rubbish))
    assert counts == parse([stream])[1]


@pytest.mark.parametrize("victim", [0, 1, 3])
def test_a_hit_on_any_byte_costs_one_frame_and_delays_no_other(victim):
    for at in range(len(FRAMES[victim])):
        parser = FrameParser()
        for index, frame in enumerate(FRAMES):
            if index == victim:
                assert parser.feed(frame[:at] + bytes([frame[at] ^ 0xF0]) + frame[at + 1 :]) == []
            else:
                assert parser.feed(frame) == [frame]
        assert parser.counts == FrameCounts(0, 1, len(FRAMES[victim]))


def test_each_of_several_corrupt_frames_in_a_row_is_counted():
    spoilt = [frame[:-1] + bytes([frame[-1] ^ 1]) for frame in FRAMES[1:5]]
    assert parse([*spoilt, FRAMES[5]])[1].bad_frames == 4


def test_false_sync_words_cost_bounded_memory_and_linear_work(monkeypatch):
    summed = []
    monkeypatch.setattr(hunt, "crc_hqx", lambda data, crc: summed.append(len(data)) or crc_hqx(data, crc))
    parser = FrameParser()
    for _ in range(40):
        assert parser.feed(b"\xaa\x01\xff\xfe" * 1000) == []
        assert parser.pending_bytes <= 0xFFFF
    assert parser.feed(FRAMES[1]) == [FRAMES[1]]
    assert sum(summed) < 100 * 160_000  # a checksum for each sync word would sum 16,000 bytes a byte


def test_the_largest_frame_is_read():
    frame = encode_header(1, "x" * 65519, 0)
    assert parse([b"\xaa\x01\xff\xff", *cut(frame, range(0, 65535, 1460))])[0] == [frame]


@given(st.integers(0, 0xFFFF), st.integers(0, 0xFFFF))
def test_the_checksum_shortcut_equals_the_long_way(crc, count):
    assert hunt._after_zeros(crc, count) == crc_hqx(bytes(count), crc)
