"""From a link's packets to TCP segments and UDP datagrams, with IP fragments joined."""

import struct
from collections.abc import Iterable, Iterator
from ipaddress import ip_address
from typing import Any, NamedTuple

import dpkt

from drivers.capture.packets import Packet, Warn

_ETHERNET = 1
# Where the EtherType lies, and where the header ends, in Linux cooked captures of versions 1 and 2.
_COOKED = {113: (14, 16), 276: (0, 20)}
# Where the IP header starts: null and loopback, then the raw IP types.
_IP_STARTS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
_TRANSPORTS = {dpkt.ip.IP_PROTO_TCP: dpkt.tcp.TCP, dpkt.ip.IP_PROTO_UDP: dpkt.udp.UDP}
_MOST_OPEN_DATAGRAMS = 64


class Endpoint(NamedTuple):
    host: bytes = b""
    port: int = 0

    def __str__(self) -> str:
        if not self.host:
            return ""
        address = ip_address(self.host)
        return f"{address}:{self.port}" if address.version == 4 else f"[{address}]:{self.port}"


NOWHERE = Endpoint()


class Flow(NamedTuple):
    """One direction of a conversation. A raw file is the one flow with no addresses."""

    source: Endpoint = NOWHERE
    destination: Endpoint = NOWHERE
    is_tcp: bool = False


class Segment(NamedTuple):
    time_ns: int
    flow: Flow
    data: bytes
    sequence: int = 0
    is_syn: bool = False
    acknowledged: int | None = None


def read_segments(packets: Iterable[Packet], warn: Warn) -> Iterator[Segment]:
    fragments = _Fragments()
    for packet in packets:
        try:
            ip = _ip_of(packet, warn)
            if not isinstance(ip, dpkt.ip.IP | dpkt.ip6.IP6):
                continue
            carried = fragments.carried_by(ip)
        except (dpkt.Error, struct.error, IndexError, AttributeError, ValueError, RecursionError):
            continue  # dpkt meets a malformed packet with any of these
        if isinstance(carried, dpkt.tcp.TCP | dpkt.udp.UDP):
            is_tcp = isinstance(carried, dpkt.tcp.TCP)
            flow = Flow(Endpoint(ip.src, carried.sport), Endpoint(ip.dst, carried.dport), is_tcp)
            if not is_tcp:
                yield Segment(packet.time_ns, flow, carried.data)
            elif not carried.flags & dpkt.tcp.TH_RST:
                is_syn = bool(carried.flags & dpkt.tcp.TH_SYN)
                acknowledged = carried.ack if carried.flags & dpkt.tcp.TH_ACK else None
                yield Segment(packet.time_ns, flow, carried.data, carried.seq, is_syn, acknowledged)


def _ip_of(packet: Packet, warn: Warn) -> Any:
    if packet.link_type == _ETHERNET:
        return dpkt.ethernet.Ethernet(packet.data).data
    if packet.link_type in _COOKED:
        # Dressed as Ethernet, so that dpkt takes off any VLAN tags.
        at, end = _COOKED[packet.link_type]
        return dpkt.ethernet.Ethernet(bytes(12) + packet.data[at : at + 2] + packet.data[end:]).data
    if packet.link_type in _IP_STARTS:
        data = packet.data[_IP_STARTS[packet.link_type] :]
        return dpkt.ip6.IP6(data) if data[0] >> 4 == 6 else dpkt.ip.IP(data)
    warn(f"packets of link type {packet.link_type} are left out; record on an Ethernet or loopback interface")
    return None


class _Fragments:
    """A configuration frame over UDP is often larger than one packet."""

    def __init__(self) -> None:
        self._open: dict[tuple[bytes, bytes, int], dict[int, tuple[bytes, bool]]] = {}

    def carried_by(self, ip: Any) -> Any:
        """What the packet carries, or None while its datagram has parts to come."""
        if isinstance(ip, dpkt.ip.IP):
            identity, offset, more = ip.id, ip.offset, ip.mf
        elif (header := ip.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT)) is not None:
            identity, offset, more = header.id, header.frag_off, header.m_flag
        else:
            return ip.data
        if not (offset or more) or ip.p not in _TRANSPORTS:
            return ip.data
        key = ip.src, ip.dst, identity
        parts = self._open.setdefault(key, {})
        parts[8 * offset] = bytes(ip.data), more
        if len(self._open) > _MOST_OPEN_DATAGRAMS:
            del self._open[next(iter(self._open))]
        whole = bytearray()
        while part := parts.get(len(whole)):
            data, more = part
            whole += data
            if not more or not data:
                del self._open[key]
                return _TRANSPORTS[ip.p](bytes(whole))
        return None
