"""Build packet captures for the tests."""

import struct
from ipaddress import ip_address

import dpkt

from tests.drivers.c37118.streams import START_NS

PMU, CLIENT = ("192.0.2.10", 9123), ("192.0.2.1", 50000)
ETHERNET = bytes(12) + b"\x08\x00"


def ip(protocol, payload, source=PMU, destination=CLIENT, **fields):
    src, dst = ip_address(source[0]).packed, ip_address(destination[0]).packed
    if len(src) == 4:
        return bytes(dpkt.ip.IP(src=src, dst=dst, p=protocol, data=payload, **fields))
    return struct.pack(">IHBB", 6 << 28, len(payload), protocol, 64) + src + dst + payload


def datagram(data, source=PMU, destination=CLIENT):
    return struct.pack(">4H", source[1], destination[1], 8 + len(data), 0) + data


def udp(data, source=PMU, destination=CLIENT):
    return ip(17, datagram(data, source, destination), source, destination)


def tcp(sequence, data=b"", source=PMU, destination=CLIENT, syn=False, ack=0):
    flags = dpkt.tcp.TH_ACK | dpkt.tcp.TH_SYN * syn
    segment = dpkt.tcp.TCP(sport=source[1], dport=destination[1], seq=sequence % 2**32, ack=ack, flags=flags)
    return ip(6, bytes(segment) + data, source, destination)


def connection(frames, sequence=1000, **ends):
    packets = [tcp(sequence - 1, syn=True, **ends)]
    for frame in frames:
        packets.append(tcp(sequence, frame, **ends))
        sequence += len(frame)
    return packets


def time_ns(number):
    return START_NS + number * 20_000_000 + 123


def pcap(packets, link_type=101, order="<"):
    records = (
        struct.pack(order + "4I", *divmod(time_ns(number), 10**9), len(packet), len(packet)) + packet
        for number, packet in enumerate(packets)
    )
    return struct.pack(order + "IHH4I", 0xA1B23C4D, 2, 4, 0, 0, 65535, link_type) + b"".join(records)


def pcapng(packets, order="<"):
    """Packets take turns on two interfaces: raw IP in nanoseconds, and Ethernet in microseconds."""

    def block(kind, fields, *values, data=b""):
        body = struct.pack(order + fields, *values) + data + bytes(-len(data) % 4)
        size = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + size + body + size

    blocks = [
        block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1),
        block(1, "HHIHHB3xI", 101, 0, 0, 9, 1, 9, 0),
        block(1, "HHI", 1, 0, 0),
    ]
    for number, packet in enumerate(packets):
        ticks, data = (time_ns(number) // 1000, ETHERNET + packet) if number % 2 else (time_ns(number), packet)
        blocks.append(block(6, "5I", number % 2, *divmod(ticks, 2**32), len(data), len(data), data=data))
    return b"".join(blocks)
