import tracemalloc

from hypothesis import given
from hypothesis import strategies as st

from drivers.envelope import Unwrapper, wrap
from drivers.interface import FrameCounts

CONTENTS = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\0a"), min_size=1, max_size=30).map(bytes)


@given(st.lists(CONTENTS), st.integers(1, 40))
def test_contents_come_back_however_the_stream_is_cut(contents, size):
    counts, stream = FrameCounts(), b"".join(map(wrap, contents))
    unwrapper = Unwrapper(counts, 30)
    assert [each for n in range(0, len(stream), size) for each in unwrapper.feed(stream[n : n + size])] == contents
    assert counts == FrameCounts()


@given(CONTENTS, st.data())
def test_a_damaged_envelope_is_counted_and_the_next_is_read(content, data):
    damaged, counts = bytearray(wrap(content)), FrameCounts()
    damaged[data.draw(st.integers(1, len(damaged) - 2))] ^= data.draw(st.integers(1, 255))
    assert Unwrapper(counts, 30).feed(bytes(damaged) + wrap(b"next")) == [b"next"]
    assert counts.bad_frames


def test_an_endless_envelope_takes_no_memory():
    unwrapper, rubbish = Unwrapper(FrameCounts(), 30), b"x" * 10_000
    tracemalloc.start()
    for _ in range(500):
        unwrapper.feed(rubbish)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 500_000
    assert unwrapper.feed(wrap(b"next")) == [b"next"]


def test_the_form_that_run_folders_keep_is_fixed():
    assert wrap(b"123456789") == b"\xc0123456789\xcb\xf4\x39\x26\xc0"  # the check value of CRC-32
    assert wrap(b"\xc0\xdb").startswith(b"\xc0\xdb\xdc\xdb\xdd")
