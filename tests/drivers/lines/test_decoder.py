import math
import tracemalloc
from binascii import crc_hqx
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.interface import FrameCounts
from drivers.lines import Line, LineDecoder, Status, encode_line
from drivers.reading import Kind, Quality


def sealed(body):
    return b"$%b*%04X\r\n" % (body, crc_hqx(body, 0xFFFF))


GOOD = sealed(b"DC,1767225600.02,L,V BUS=9.5,shunt=-1e-3")


def test_a_line_becomes_a_reading_that_names_its_channels():
    (reading,) = LineDecoder().feed(GOOD, 42)
    assert (reading.timestamp_ns, reading.arrival_ns) == (1_767_225_600_020_000_000, 42)
    assert reading.values.tolist() == [9.5, -1e-3]
    channels = [(channel.name, channel.kind) for channel in reading.layout.channels]
    assert channels == [("V BUS", Kind.ANALOG), ("shunt", Kind.ANALOG)]
    assert reading.layout.rate_hz is None


@given(st.integers(0, 2**32 * 10**9 - 1), st.floats(-1e300, 1e300, allow_subnormal=False))
def test_times_survive_exactly_and_values_to_1e_8(timestamp_ns, value):
    (reading,) = LineDecoder().feed(encode_line(Line(timestamp_ns, Status.LOCKED, ("v",), [value])), 0)
    assert reading.timestamp_ns == timestamp_ns
    assert math.isclose(reading.values[0].real, value, rel_tol=1e-8)


@pytest.mark.parametrize(("status", "quality"), [("L", 0), ("U", Quality.UNSYNCHRONISED), ("F", Quality.INVALID)])
def test_the_status_sets_the_quality(status, quality):
    assert LineDecoder().feed(sealed(f"DC,1,{status},v=1".encode()), 0)[0].quality == bytes([quality])


@pytest.mark.parametrize("text", [b"sat", b"nan", b"-NAN", b"inf", b"1e999"])
def test_a_channel_without_a_value_leaves_the_others(text):
    (reading,) = LineDecoder().feed(sealed(b"DC,1,L,v=%b,i=2" % text), 0)
    assert np.isnan(reading.values[0])
    assert reading.values[1] == 2


def test_the_layout_is_one_object_until_the_names_change():
    decoder = LineDecoder()
    (first,) = decoder.feed(GOOD, 0)
    decoder.reset()
    second, third = decoder.feed(GOOD + sealed(b"DC,1,L,v=1"), 0)
    assert first.layout is second.layout
    assert [channel.name for channel in third.layout.channels] == ["v"]


def test_joining_in_mid_line_and_a_boot_message_are_not_bad_frames():
    decoder = LineDecoder()
    decoder.feed(GOOD[9:] + GOOD + b"booting\r\n" + GOOD, 0)
    assert decoder.counts == FrameCounts(2, 0, len(GOOD))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (GOOD.replace(b"9.5", b"9.6"), "checksum"),
        (GOOD[1:], "form"),
        (GOOD[:20], "next $"),
        (sealed(b"DC,1,L"), "at least one"),
        (sealed(b"DC,1767225600020,L,v=1"), "time"),
        (sealed(b"DC,1,X,v=1"), "status"),
        (sealed(b"DC,1,L,v=1_0"), "value"),
        (sealed(b"DC,1,L,v"), "value"),
        (sealed(b"DC,1,L,=1"), "name"),
        (sealed(b"DC,1,L,v=1,v=2"), "two channels"),
        (sealed(b"DC,1,L,v=" + b"1" * 2000), "longer"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_line_is_counted_once_and_explained(line, cause):
    decoder = LineDecoder()
    decoder.feed(GOOD + line + GOOD[:1], 0)
    assert cause in decoder.diagnosis()
    decoder.feed(GOOD[1:], 0)
    assert decoder.counts == FrameCounts(2, 1, len(line))


def test_no_flipped_bit_gives_a_wrong_value():
    for place in range(len(GOOD)):
        for bit in range(8):
            hit = bytearray(GOOD)
            hit[place] ^= 1 << bit
            readings = LineDecoder().feed(bytes(hit) + GOOD, 0)
            assert {(each.timestamp_ns, *each.values) for each in readings} == {(1767225600020000000, 9.5, -1e-3)}


PIECES = st.binary(max_size=30) | st.sampled_from([GOOD, GOOD[:15], GOOD[15:], b"$", b"\n", b"x" * 1100])


@given(st.lists(PIECES, max_size=12), st.lists(st.integers(0, 1500), max_size=30))
def test_however_rubbish_is_cut_the_counts_agree_and_the_next_line_is_read(pieces, cuts):
    stream = b"".join(pieces) + sealed(b"DC,7,L,v=1")
    whole, cut = LineDecoder(), LineDecoder()
    assert whole.feed(stream, 0)[-1].timestamp_ns == 7 * 10**9
    for start, end in pairwise([0, *sorted(cuts), None]):
        cut.feed(stream[start:end], 0)
    assert cut.counts == whole.counts


def test_a_line_that_never_ends_takes_no_memory():
    decoder = LineDecoder()
    decoder.feed(b"$", 0)
    tracemalloc.start()
    for _ in range(1000):
        decoder.feed(b"x" * 4096, 0)
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < 100_000
    assert "line feed" in decoder.diagnosis()


def test_bytes_that_are_not_text_point_to_the_baud_rate():
    decoder = LineDecoder()
    assert "no byte" in decoder.diagnosis()
    decoder.feed(np.random.default_rng(0).bytes(200), 0)
    assert "baud rate" in decoder.diagnosis()
