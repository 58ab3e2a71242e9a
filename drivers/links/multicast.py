"""Joins a socket to a multicast group on one interface."""

import ipaddress
import socket
import struct
import sys
from contextlib import suppress

from drivers.errors import LinkError
from drivers.links.ending import plain_cause

# Linux otherwise hands a socket the group's traffic from every interface on which any program has joined it.
_MULTICAST_ALL = {socket.AF_INET: (socket.IPPROTO_IP, 49), socket.AF_INET6: (socket.IPPROTO_IPV6, 29)}


def join_group(sock: socket.socket, group: str, port: int, interface: str | None) -> None:
    """`interface` is a name, or for an IPv4 group an address of ours. Without one the routing table chooses."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other programs may be listening too
    if sys.platform == "linux":
        with suppress(OSError):
            sock.setsockopt(*_MULTICAST_ALL[sock.family], 0)
    packed, bound = socket.inet_pton(sock.family, group), "" if sys.platform == "win32" else group
    place: tuple[str | int, ...] = bound, port
    try:
        if sock.family == socket.AF_INET6:
            index = socket.if_nametoindex(interface) if interface else 0
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, packed + struct.pack("@I", index))
            place = bound, port, 0, index
            if interface and sys.platform == "linux":  # whose IPv6 sockets do not mind where they joined
                with suppress(PermissionError):
                    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
        else:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed + _ipv4_interface(interface))
    except OSError as error:
        names = ", ".join(name for _, name in socket.if_nameindex())
        raise LinkError(
            f"cannot join the group {group} on {interface or 'the default interface'}: {plain_cause(error)}; "
            f'end the address with "?interface=NAME", naming one of {names}'
        ) from None
    sock.bind(place)


def _ipv4_interface(interface: str | None) -> bytes:
    """The end of an ip_mreq, or for a name that of Linux's ip_mreqn."""
    try:
        return ipaddress.IPv4Address(interface or 0).packed
    except ValueError:
        if sys.platform != "linux":
            raise LinkError(f'this system needs the IPv4 address of the interface "{interface}"') from None
        return struct.pack("@4xi", socket.if_nametoindex(interface or ""))
