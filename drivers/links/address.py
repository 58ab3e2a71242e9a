"""Turns an address, as a rig spells it, into a link."""

import ipaddress
import re
from dataclasses import dataclass
from enum import StrEnum
from urllib.parse import urlsplit

from drivers.errors import AddressError
from drivers.interface import Link, Now
from drivers.links.serial_port import SerialLink
from drivers.links.split import SplitLink
from drivers.links.tcp import TcpLink
from drivers.links.tcp_listen import TcpListenLink
from drivers.links.udp import UdpLink
from drivers.links.udp_listen import UdpListenLink

_PMU_TCP_PORT = 4712
_PMU_UDP_PORT = 4713
_SERIAL_PORT = re.compile(r"/[^\0]+|(\\\\\.\\)?COM\d+|(socket|rfc2217)://.*", re.IGNORECASE)
_FASTEST_BAUD = 2**31 - 1


class Transport(StrEnum):
    """Each but the last is the scheme of its addresses."""

    TCP = "tcp"
    TCP_LISTEN = "tcp-listen"
    UDP = "udp"
    TCP_UDP = "tcp+udp"
    UDP_LISTEN = "udp-listen"
    MULTICAST = "multicast"
    SERIAL = "serial"


_OPTIONS = {
    Transport.TCP: (),
    Transport.TCP_LISTEN: ("from",),
    Transport.UDP: ("data_port",),
    Transport.TCP_UDP: ("data_port",),
    Transport.UDP_LISTEN: ("from",),
    Transport.MULTICAST: ("from", "interface"),
}


@dataclass(frozen=True, slots=True)
class NetworkAddress:
    transport: Transport
    host: str
    port: int
    sender: str | None = None  # the only host that is listened to
    interface: str | None = None
    data_port: int | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        options = {"from": self.sender, "interface": self.interface, "data_port": self.data_port}
        query = "&".join(f"{key}={value}" for key, value in options.items() if value)
        return f"{self.transport}://{host}:{self.port}?{query}".removesuffix("?")


def transport_of(address: str) -> Transport | None:
    """Judges by how the address begins, so the rest may still be malformed."""
    if _SERIAL_PORT.fullmatch(address):
        return Transport.SERIAL
    return next((each for each in _OPTIONS if address.lower().startswith(f"{each}://")), None)


def make_link(address: str, now: Now, *, baud: int = 115200, idcode: int | None = None) -> Link:
    """Opens nothing. Raises AddressError if the address is malformed. `idcode` picks a stream on a shared UDP port."""
    transport = transport_of(address)
    if transport is None:
        raise AddressError(
            f'"{address}" is not an address; write "tcp://HOST:PORT", the same with udp, tcp+udp, tcp-listen, '
            'udp-listen, multicast, socket or rfc2217, or a serial port such as "/dev/ttyUSB0" or "COM3"'
        )
    if transport is not Transport.SERIAL:
        return _network_link(_parse(address, transport), now, idcode)
    if not 0 < baud <= _FASTEST_BAUD:
        raise AddressError(f"{baud} is not a baud rate; a usual one is 115200")
    return SerialLink(address, baud, now)


def _network_link(address: NetworkAddress, now: Now, idcode: int | None) -> Link:
    host, port = address.host, address.port
    match address.transport:
        case Transport.TCP:
            return TcpLink(host, port, now)
        case Transport.TCP_LISTEN:
            return TcpListenLink(host, port, now, address.sender)
        case Transport.TCP_UDP:
            return SplitLink(TcpLink(host, port, now), address.data_port or _PMU_UDP_PORT, now, idcode)
        case Transport.UDP:
            link = UdpLink(host, port, now, idcode)
            return SplitLink(link, address.data_port, now, idcode) if address.data_port else link
        case _:
            return UdpListenLink(host, port, now, idcode, address.sender, address.interface)


def _parse(address: str, transport: Transport) -> NetworkAddress:
    place, _, query = address.partition("?")
    host, port = _host_and_port(place, transport)
    if _is_group(host) != (transport is Transport.MULTICAST):
        raise AddressError(
            f'{host} is a multicast group; write "multicast://" before it'
            if _is_group(host)
            else f'{host} is not a multicast group; those are 224.0.0.0 to 239.255.255.255, and IPv6\'s "[ff…]"'
        )
    options = _options(query, transport)
    data_port = options.get("data_port")
    if data_port and not (re.fullmatch("[0-9]{1,5}", data_port) and 0 < int(data_port) <= 65535):
        raise AddressError(f'data_port must be from 1 to 65535, not "{data_port}"')
    sender = options["from"].strip("[]") if "from" in options else None
    if sender is not None and not _is_host(sender):
        raise AddressError(f'from must be the device\'s host, with no port, not "{options["from"]}"')
    return NetworkAddress(
        transport, host, port, sender, options.get("interface"), int(data_port) if data_port else None
    )


def _host_and_port(place: str, transport: Transport) -> tuple[str, int]:
    default_port = _PMU_TCP_PORT if transport.startswith("tcp") else _PMU_UDP_PORT
    hosts = ("239.1.2.3", "ff15::1") if transport is Transport.MULTICAST else ("192.0.2.10", "2001:db8::10")
    whose = "this computer's address" if transport.endswith("listen") else "a host"
    four, six = (NetworkAddress(transport, host, default_port) for host in hosts)
    malformed = AddressError(f'"{place}" needs {whose} and at most a port from 1 to 65535, as in "{four}" or "{six}"')
    try:
        parts = urlsplit(place)
        host, port = parts.hostname or "", parts.port
    except ValueError:
        raise malformed from None
    if not _is_host(host) or port == 0 or parts.path not in ("", "/") or re.search(r"[\s@#]", place):
        raise malformed
    return host, port or default_port


def _options(query: str, transport: Transport) -> dict[str, str]:
    options, known = {}, _OPTIONS[transport]
    for option in filter(None, query.split("&")):
        key, _, value = option.partition("=")
        if key not in known or key in options or not value or not value.isprintable():
            takes = " and ".join(f"{each}=…" for each in known) or "nothing"
            raise AddressError(f'"{option}" is out of place: after its "?", a {transport}:// address takes {takes}')
        options[key] = value
    return options


def _is_host(host: str) -> bool:
    try:
        host.encode("idna")  # as the resolver will
        if ":" in host:
            ipaddress.IPv6Address(host)
    except ValueError:
        return False
    return bool(host) and not re.search(r"[\s\0]", host)


def _is_group(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_multicast
    except ValueError:
        return False
