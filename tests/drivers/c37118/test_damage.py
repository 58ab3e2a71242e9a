"""Cut, joined and corrupt input: no crash, no growing buffer, and the next good frame is read."""

import gc
import random
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.c37118 import (
    Command,
    FrameType,
    PmuDecoder,
    decode_command,
    decode_configuration,
    decode_frame,
    decode_header,
    encode_command,
    encode_configuration,
    encode_header,
)
from drivers.errors import FormatError
from firmware_sim.pmu_conversation import PmuConversation
from tests.drivers.c37118.streams import cfg2, cfg3, configuration, cut, data, patched, pmu, resealed
from tests.drivers.c37118.test_cfg3 import sealed_pieces, unsealed_pieces
from tests.firmware_sim.desk import make_pmu

INTEGERS = configuration(pmu(1))
FRAMES = [
    cfg2(), cfg3(), data(), data(1, stat=0x0400), data(2, time_flags=0x10), data(3, time_flags=0x20),
    cfg2(INTEGERS), cfg3(INTEGERS), data(4, INTEGERS), encode_header(7, "A bench", 0),
    encode_configuration(INTEGERS, 0, kind=FrameType.CFG1), encode_command(7, Command.SEND_CFG3, 0),
    *sealed_pieces(200), b"".join(unsealed_pieces(200)),
]  # fmt: skip


@st.composite
def damaged(draw, frames=FRAMES, sealed=False):
    frame = bytearray(draw(st.sampled_from(frames)))
    for at, new in draw(st.lists(st.tuples(st.integers(2, 450), st.binary(min_size=1, max_size=4)), max_size=3)):
        at %= len(frame)
        frame[at : at + len(new)] = new
    frame = bytes(frame[: draw(st.none() | st.integers(16 * sealed, len(frame)))])
    return resealed(frame) if len(frame) >= 16 and (sealed or draw(st.booleans())) else frame


@settings(max_examples=200)
@given(st.lists(damaged(), max_size=8), st.lists(st.integers(0, 5000), max_size=20), st.booleans())
def test_a_decoder_reads_the_next_good_frame_and_the_same_however_it_is_cut(frames, places, commands):
    stream = b"".join(frames) + cfg3() + cfg2() + data(50) + cfg3() + cfg2() + data(51)
    outcomes = []
    for chunks in ([stream], cut(stream, places)):
        decoder = PmuDecoder(7, commands=commands)
        readings = [reading for chunk in chunks for reading in decoder.feed(chunk, 0)]
        assert decoder.diagnosis()
        assert decoder.particulars()
        assert readings[-1].timestamp_ns % 10**9 == 20_000_000
        assert readings[-1].values[4] == -1234
        outcomes.append([(each.timestamp_ns, each.values.tobytes(), each.quality) for each in readings])
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize(
    ("decode", "good"),
    [
        (decode_configuration, cfg2()),
        (decode_configuration, cfg3(INTEGERS)),
        (decode_header, encode_header(7, "Süd", 0)),
        (decode_command, encode_command(7, Command.EXTENDED, 0, b"xy")),
    ],
    ids=["CFG-2", "CFG-3", "HEADER", "COMMAND"],
)
@given(st.data())
def test_each_frame_decoder_reads_or_refuses_nonsense_under_a_good_checksum(decode, good, draw):
    with suppress(FormatError):
        decode(decode_frame(draw.draw(damaged([good], sealed=True))))


@given(st.lists(damaged(), max_size=6), st.lists(st.integers(0, 3000), max_size=10))
def test_an_emulator_obeys_the_next_good_command(frames, places):
    conversation = PmuConversation(make_pmu())
    for chunk in cut(b"".join(frames) + encode_command(7, Command.START, 0), places):
        conversation.feed(chunk, 0)
    assert conversation.wants_data


def held_bytes(root):
    """What can be reached from `root`. tracemalloc would count other threads and the interpreter's caches too."""
    sizes, waiting = {}, [root]
    while waiting:
        if id(each := waiting.pop()) not in sizes and not callable(each):
            sizes[id(each)] = sys.getsizeof(each)
            waiting += gc.get_referents(each)
    return sum(sizes.values())


def test_a_decoders_memory_does_not_grow():
    rng, decoder = random.Random(1), PmuDecoder()
    frames = [patched(frame, rng.randrange(4, len(frame) - 4), rng.randbytes(2)) for frame in FRAMES * 4]
    stream, used = b"".join(frames) + rng.randbytes(20_000), []
    for _ in range(8):
        decoder.feed(stream, 0)
        used.append(held_bytes(decoder))
    assert used[-1] - used[3] < 5000
