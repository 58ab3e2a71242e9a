"""The recorded bytes as a capture: each device is an interface of its name, with a made-up TCP conversation."""

from collections.abc import Iterator
from ipaddress import IPv4Address
from typing import BinaryIO

from dpkt import ethernet, ip, pcapng, tcp

from hil.results.record import Record
from hil.results.traffic import DATA
from hil.rig.rig import Rig

_BENCH, _FIRST_DEVICE = IPv4Address("127.0.0.1"), IPv4Address("127.0.1.1")
_C37118_PORT = 4712
_PLAIN_PORT = 49152  # Wireshark has no dissector for it
_BENCH_PORTS = range(61000, 65536)
_SEGMENT_BYTES = 65_000
_NANOSECONDS = bytes([9])


class _Conversation:
    def __init__(self, device: int, port: int) -> None:
        self._address, self._port = (_FIRST_DEVICE + device).packed, port
        self._reconnects = 0
        self._sent_bytes = 0
        self._position = 0

    def hang_up(self) -> None:
        """What follows goes to a new port, so that Wireshark does not join it to a frame that was cut short."""
        if self._sent_bytes:
            self._reconnects, self._sent_bytes = self._reconnects + 1, 0

    def packets(self, position: int, data: bytes) -> Iterator[bytes]:
        """Bytes that were not kept use up their sequence numbers, so Wireshark shows the gap."""
        self._sent_bytes += position - self._position
        self._position = position + len(data)
        for start in range(0, len(data), _SEGMENT_BYTES):
            segment = tcp.TCP(
                sport=self._port,
                dport=_BENCH_PORTS[self._reconnects % len(_BENCH_PORTS)],
                seq=(self._sent_bytes + 1) % 2**32,
                ack=1,
                flags=tcp.TH_ACK | tcp.TH_PUSH,
                data=data[start : start + _SEGMENT_BYTES],
            )
            self._sent_bytes += len(segment.data)
            datagram = ip.IP(src=self._address, dst=_BENCH.packed, p=ip.IP_PROTO_TCP, data=segment)
            yield bytes(ethernet.Ethernet(data=datagram))


def write_pcapng(record: Record, rig: Rig, file: BinaryIO) -> None:
    file.write(bytes(pcapng.SectionHeaderBlockLE()))
    file.writelines(_interface(feed.name) for feed in rig.feeds)
    conversations = [
        _Conversation(number, _C37118_PORT if device.driver == "c37118" else _PLAIN_PORT)
        for number, device in enumerate(rig.devices)
    ]
    query = "SELECT device, time_ns, event, position, data FROM traffic WHERE device NOT NULL ORDER BY id"
    for device, time_ns, event, position, data in record.stream(query):
        if event == "closed":  # its reason may name an address, and is left out
            conversations[device].hang_up()
        elif event == DATA:
            high, low = divmod(time_ns, 2**32)
            for packet in conversations[device].packets(position, data):
                file.write(
                    bytes(pcapng.EnhancedPacketBlockLE(iface_id=device, ts_high=high, ts_low=low, pkt_data=packet))
                )


def _interface(name: str) -> bytes:
    options = [
        pcapng.PcapngOptionLE(code=pcapng.PCAPNG_OPT_IF_NAME, data=name.encode()),
        pcapng.PcapngOptionLE(code=pcapng.PCAPNG_OPT_IF_TSRESOL, data=_NANOSECONDS),
        pcapng.PcapngOptionLE(code=pcapng.PCAPNG_OPT_ENDOFOPT),
    ]
    return bytes(pcapng.InterfaceDescriptionBlockLE(snaplen=0, opts=options))
