"""The packets of a pcap or pcapng file.

dpkt's own readers give float times, follow only a file's first interface and hide a cut packet, so only
its header classes are used.
"""

import struct
from collections.abc import Callable, Iterator
from io import BufferedReader
from typing import NamedTuple

import dpkt
from dpkt import pcap, pcapng

Warn = Callable[[str], None]

_PCAPNG_MAGIC = b"\n\r\r\n"
_NANOSECOND_MAGICS = (pcap.TCPDUMP_MAGIC_NANO, pcap.PMUDPCT_MAGIC_NANO)
_MOST_RECORD_BYTES = 1 << 24
_SNAPPED = "some packets were cut short when they were recorded; record again with no snapshot length (-s 0)"


class Packet(NamedTuple):
    time_ns: int
    link_type: int
    data: bytes


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int
    offset_s: int


def is_packet_file(start: bytes) -> bool:
    return start.startswith(_PCAPNG_MAGIC) or int.from_bytes(start[:4]) in pcap.MAGIC_TO_PKT_HDR


def read_packets(file: BufferedReader, warn: Warn) -> Iterator[Packet]:
    """Stops with a warning where the file is cut or damaged."""
    count = 0
    try:
        for packet in (_read_pcapng if file.peek(4).startswith(_PCAPNG_MAGIC) else _read_pcap)(file, warn):
            count += 1
            yield packet
    except EOFError:
        warn(f"the file is cut short after {count} whole packets")
    except (dpkt.Error, struct.error, ValueError, IndexError):
        warn(f"the file is damaged after {count} packets, and the rest is left out")


def _read_pcap(file: BufferedReader, warn: Warn) -> Iterator[Packet]:
    header = _read(file, pcap.FileHdr.__hdr_len__)
    magic = int.from_bytes(header[:4])
    link_type = (pcap.FileHdr if header[0] == 0xA1 else pcap.LEFileHdr)(header).linktype & 0xFFFF
    record_type = pcap.MAGIC_TO_PKT_HDR[magic]
    tick_ns = 1 if magic in _NANOSECOND_MAGICS else 1000
    while file.peek(1):
        record = record_type(_read(file, record_type.__hdr_len__))
        data = _read(file, record.caplen)
        if record.caplen < record.len:
            warn(_SNAPPED)
        yield Packet(record.tv_sec * 10**9 + record.tv_usec * tick_ns, link_type, data)


def _read_pcapng(file: BufferedReader, warn: Warn) -> Iterator[Packet]:
    order = "<"
    interfaces: list[_Interface] = []
    while file.peek(1):
        block = _read(file, 12)
        if block.startswith(_PCAPNG_MAGIC):
            order, interfaces = ">" if block[8] == 0x1A else "<", []
        kind, size = struct.unpack_from(order + "II", block)
        block += _read(file, size - 12)
        if block[-4:] != block[4:8]:
            raise ValueError("a block's two lengths differ")
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(block, order))
        elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
            fields = "5I" if kind == pcapng.PCAPNG_BT_EPB else "H2x4I"
            index, high, low, kept, sent = struct.unpack_from(order + fields, block, 8)
            link_type, ticks_per_s, offset_s = interfaces[index]
            if kept < sent:
                warn(_SNAPPED)
            time_ns = (high << 32 | low) * 10**9 // ticks_per_s + offset_s * 10**9
            yield Packet(time_ns, link_type, block[28 : 28 + kept])
        elif kind == pcapng.PCAPNG_BT_SPB:
            warn("packets that were saved without a time are left out")


def _interface(block: bytes, order: str) -> _Interface:
    parsed = (pcapng.InterfaceDescriptionBlock if order == ">" else pcapng.InterfaceDescriptionBlockLE)(block)
    options = {option.code: option.data for option in parsed.opts}
    resolution = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0]
    (offset_s,) = struct.unpack(order + "q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return _Interface(parsed.linktype, (2 if resolution & 0x80 else 10) ** (resolution & 0x7F), offset_s)


def _read(file: BufferedReader, size: int) -> bytes:
    if not 0 <= size <= _MOST_RECORD_BYTES:
        raise ValueError("no record has that size")
    data = file.read(size)
    if len(data) < size:
        raise EOFError
    return data
