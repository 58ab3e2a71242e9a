import gzip
import random
import struct
import tracemalloc
from binascii import crc_hqx
from collections import deque
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118 import Command, PmuDecoder, encode_command, encode_configuration
from drivers.capture import open_capture
from drivers.errors import FormatError
from tests.drivers.c37118.streams import PERIOD_NS, START_NS, cfg2, configuration, cut, data
from tests.drivers.capture.recordings import (
    CLIENT,
    ETHERNET,
    PMU,
    connection,
    datagram,
    ip,
    pcap,
    pcapng,
    tcp,
    time_ns,
    udp,
)

FRAMES = [cfg2(), *(data(index) for index in range(5))]
STREAM = b"".join(FRAMES)
IPV6 = {"source": ("2001:db8::10", 9123), "destination": ("2001:db8::1", 50000)}
VERSION_3 = b"\xaa\x83" + FRAMES[1][2:-2]


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    def open_bytes(content):
        path = tmp_path_factory.mktemp("capture") / "lab.pcap"
        path.write_bytes(content)
        return open_capture(path)

    return open_bytes


def chunks(capture):
    (stream,) = capture.streams
    return list(capture.chunks(stream))


def frames(capture):
    return [chunk for _, chunk in chunks(capture)]


@pytest.mark.parametrize(
    ("link_type", "header", "ends"),
    [
        (1, ETHERNET, {}),
        (1, bytes(12) + b"\x81\x00\x00\x05\x08\x00", {}),
        (1, bytes(12) + b"\x88\xa8\x00\x05\x81\x00\x00\x06\x86\xdd", IPV6),
        (113, bytes(14) + b"\x08\x00", {}),
        (276, b"\x86\xdd" + bytes(18), IPV6),
        (0, b"\x02\0\0\0", {}),
        (108, b"\0\0\0\x18", IPV6),
        (101, b"", {}),
        (229, b"", IPV6),
    ],
)
@pytest.mark.parametrize("order", "<>")
def test_every_link_type_is_read_to_the_nanosecond(opened, link_type, header, ends, order):
    for packets in (connection(FRAMES, **ends), [udp(frame, **ends) for frame in [b"", *FRAMES]]):
        capture = opened(pcap([header + packet for packet in packets], link_type, order))
        assert chunks(capture) == [(time_ns(number), frame) for number, frame in enumerate(FRAMES, 1)]
        assert capture.streams[0].source == ("[2001:db8::10]:9123" if ends else "192.0.2.10:9123")
        assert capture.warnings == ()


@pytest.mark.parametrize("order", "<>")
def test_each_pcapng_interface_has_its_own_link_type_and_resolution(opened, order):
    expected = [(time_ns(number) - number % 2 * 123, frame) for number, frame in enumerate(FRAMES, 1)]
    assert chunks(opened(pcapng(connection(FRAMES), order))) == expected


def test_a_stream_is_described(opened):
    (stream,) = opened(pcap(connection(FRAMES))).streams
    assert (stream.idcode, stream.frames, stream.has_configuration) == (7, 5, True)
    assert (stream.first_timestamp_ns, stream.last_timestamp_ns) == (START_NS, START_NS + 4 * PERIOD_NS)
    assert stream.least_delay_ns == 2 * PERIOD_NS + 123


@given(
    st.sampled_from([1, 2**31 - 200, 2**32 - 200]),
    st.lists(st.integers(0, 1000), max_size=12),
    st.lists(st.tuples(st.integers(0, len(STREAM)), st.integers(1, 200)), max_size=6),
    st.randoms(use_true_random=False),
)
def test_tcp_survives_reordering_retransmission_overlap_and_wrap(opened, first, places, repeats, random):
    packets, at = [], 0
    for piece in cut(STREAM, places):
        packets.append(tcp(first + at, piece))
        at += len(piece)
    packets += [tcp(first + start, STREAM[start : start + size]) for start, size in repeats]
    random.shuffle(packets)
    capture = opened(pcap([tcp(first - 1, syn=True), *packets]))
    times, got = zip(*chunks(capture), strict=True)
    assert (list(got), list(times), capture.warnings) == (FRAMES, sorted(times), ())


def test_frames_behind_a_retransmission_arrive_with_it(opened):
    packets = connection(FRAMES)
    packets.append(packets.pop(3))
    assert [at for at, _ in chunks(opened(pcap(packets)))] == [time_ns(n) for n in (1, 2, 6, 6, 6, 6)]


@pytest.mark.parametrize("acknowledged", [False, True])
def test_frames_behind_a_hole_keep_their_own_times(opened, acknowledged):
    packets = connection(FRAMES)
    packets[3] = udp(b"other traffic", CLIENT, PMU)
    if acknowledged:
        packets.append(tcp(1, source=CLIENT, destination=PMU, ack=1000 + len(STREAM)))
    capture = opened(pcap(packets))
    assert chunks(capture) == [(time_ns(number), FRAMES[number - 1]) for number in (1, 2, 4, 5, 6)]
    assert capture.warnings == (f"{capture.path}: 192.0.2.10:9123: some TCP segments were not recorded",)


@pytest.mark.parametrize("ends", [{}, {"destination": (CLIENT[0], 50001)}, {"source": (PMU[0], 9124)}])
def test_a_device_over_several_connections_is_one_stream(opened, ends):
    packets = connection([*FRAMES[:3], FRAMES[3][:20]]) + connection([cfg2(), *FRAMES[4:]], 77, **ends)
    capture, decoder = opened(pcap(packets)), PmuDecoder(7)
    stamps = [reading.timestamp_ns for chunk in frames(capture) for reading in decoder.feed(chunk, 0)]
    assert stamps == [START_NS + index * PERIOD_NS for index in (0, 1, 3, 4)]
    assert capture.streams[0].frames == 4


def together(first, second):
    return pcap(packet for pair in zip(first, second, strict=True) for packet in pair)


@pytest.mark.parametrize("other", [("192.0.2.11", 9123), (PMU[0], 9124)])
def test_two_devices_with_one_idcode_are_two_streams(opened, other):
    capture = opened(together(connection(FRAMES), connection(FRAMES, source=other)))
    assert [stream.source for stream in capture.streams] == ["192.0.2.10:9123", f"{other[0]}:{other[1]}"]
    assert [[chunk for _, chunk in capture.chunks(stream)] for stream in capture.streams] == [FRAMES] * 2


def test_a_device_with_two_clients_gives_each_frame_once(opened):
    capture = opened(together(connection(FRAMES), connection(FRAMES, destination=("192.0.2.2", 1))))
    assert (frames(capture), capture.streams[0].frames) == ([cfg2(), *FRAMES], 5)


def test_a_configuration_on_tcp_serves_data_on_udp(opened):
    command = tcp(1, encode_command(7, Command.START, 0), CLIENT, PMU)
    packets = [*connection([cfg2()]), command, *(udp(frame, (PMU[0], 4713)) for frame in FRAMES[1:])]
    assert frames(opened(pcap(packets))) == FRAMES


@pytest.mark.parametrize("version", [4, 6])
def test_ip_fragments_are_joined_in_any_order(opened, version):
    ends = IPV6 if version == 6 else {}
    whole, packets = datagram(cfg2(), **ends), []
    for start in (160, 0, 320):
        part, more = whole[start : start + 160], start < 320
        if version == 4:
            packets.append(ip(17, part, id=9, offset=start // 8, mf=more))
        else:
            packets.append(ip(44, struct.pack(">BxHI", 17, start | more, 9) + part, **ends))
    assert frames(opened(pcap([*packets, udp(data(), **ends)]))) == FRAMES[:2]


def test_a_late_configuration_serves_the_frames_before_it(opened):
    decoder = PmuDecoder(7)
    capture = opened(data() * 100 + cfg2())
    assert sum(len(decoder.feed(chunk, 0)) for chunk in frames(capture)) == 100


def test_a_raw_stream_is_timed_by_its_data_frames_and_never_backwards(opened):
    stamped_later = encode_configuration(configuration(), START_NS + 10**12)
    capture = opened(stamped_later + data(1) + data(3) + stamped_later + data(2) + data(4))
    assert [(at - START_NS) / PERIOD_NS for at, _ in chunks(capture)] == [1, 1, 3, 3, 3, 4]
    assert (capture.streams[0].source, capture.streams[0].least_delay_ns) == ("", 0)


def test_corrupt_bytes_reach_the_decoder(opened):
    stream = STREAM + data(5)[:-1] + b"?" + data(6)
    assert b"".join(frames(opened(stream))) == stream


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", ["{:02X}", "{:02x} ", "0x{:02x},\r\n"])
def test_hex_text_is_read(opened, form, encoding):
    assert frames(opened("".join(map(form.format, STREAM * 20)).encode(encoding))) == FRAMES * 20


@pytest.mark.parametrize("content", [pcap(connection(FRAMES)), pcapng(connection(FRAMES)), STREAM], ids=len)
def test_a_truncated_file_keeps_what_is_whole_and_warns(opened, content):
    capture = opened(content[:-10])
    assert frames(capture) == FRAMES[:-1]
    assert "cut short" in capture.warnings[0]


@given(
    st.sampled_from([pcap, pcapng]),
    st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255)), min_size=1, max_size=30),
)
def test_a_damaged_file_gives_only_true_frames_or_a_format_error(opened, container, hits):
    content = bytearray(container(connection(FRAMES)))
    for at, byte in hits:
        content[at % len(content)] = byte
    with suppress(FormatError):
        capture = opened(content)
        for stream in capture.streams:
            assert all(chunk.endswith(tuple(FRAMES)) for _, chunk in capture.chunks(stream))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (random.Random(1).randbytes(50_000), "not C37.118"),
        (bytes(5000), "not C37.118: it holds no frame"),
        (b"AA01\ntime,volts\n", "line 2: this is not C37.118 but text"),
        (pcap([udp(b"hello")]), "not C37.118"),
        (pcap([udp(cfg2())], 127), "link type 127"),
        (pcap([])[:10], "cut short"),
        (gzip.compress(STREAM), "gunzip"),
        (VERSION_3 + crc_hqx(VERSION_3, 0xFFFF).to_bytes(2), "version 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_refused_with_its_name_and_the_cause(opened, content, cause):
    with pytest.raises(FormatError, match=rf"lab\.pcap: .*{cause}"):
        opened(content)


def test_an_unreadable_file_is_refused(tmp_path):
    with pytest.raises(FormatError, match=r"none\.pcap: cannot read it"):
        open_capture(tmp_path / "none.pcap")


def test_ieee_1344_is_refused_by_name(shared, opened):
    content = (shared / "captures/not_c37118_ieee1344.PmuCapture").read_bytes()
    for form in (content, content[171:], pcap(connection(cut(content, range(0, 9000, 36))[:200]))):
        with pytest.raises(FormatError, match="IEEE 1344"):
            opened(form)


@pytest.mark.parametrize("name", ["1PMU_TCP", "1PMU_UDP", "2PMUsInSync_TCP"])
def test_real_captures_give_each_devices_own_bytes(shared, name):
    capture = open_capture(shared / f"captures/C37.118_{name}.pcap")
    got = {stream.idcode: b"".join(chunk for _, chunk in capture.chunks(stream)) for stream in capture.streams}
    files = (shared / "captures").glob(f"C37.118_{name}.pmu*.bin")
    assert got == {int(file.suffixes[-2].removeprefix(".pmu")): file.read_bytes() for file in files}
    assert got


def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak_bytes(count):
        path = tmp_path / f"{count}.pcap"
        path.write_bytes(pcap(connection([cfg2(), *[FRAMES[1] * 10] * count])))
        tracemalloc.start()
        try:
            capture = open_capture(path)
            deque(capture.chunks(capture.streams[0]), maxlen=0)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(800) < peak_bytes(100) + 100_000  # the frames grow by 400 kB
