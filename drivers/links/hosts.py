"""Looks up hosts without blocking, and says why one cannot be listened on."""

import asyncio
import errno
import socket
from typing import Any

from drivers.errors import LinkError
from drivers.links.ending import plain_cause

Place = tuple[Any, ...]
"""A socket address: the host's number and the port, and two more fields in IPv6."""

_ADVICE = {
    errno.EADDRNOTAVAIL: "; name an address of this computer, not the device's",
    errno.EADDRINUSE: "; close the program that has the port, or choose another",
}


async def find_host(host: str, port: int) -> list[tuple[socket.AddressFamily, Place]]:
    try:
        found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except OSError as error:
        raise LinkError(f'cannot find the host "{host}": {plain_cause(error)}') from None
    return [(family, place) for family, _, _, _, place in found]


async def find_one(host: str, port: int) -> tuple[socket.AddressFamily, Place]:
    """For where a name's addresses cannot be tried in turn. IPv4 is preferred, as many devices have nothing else."""
    return min(await find_host(host, port), key=lambda found: found[0] != socket.AF_INET)


async def numbers_of(host: str | None) -> frozenset[str] | None:
    """The host as sockets name a peer."""
    return None if host is None else frozenset(place[0] for _, place in await find_host(host, 0))


def cannot_listen(host: str, port: int, error: OSError) -> LinkError:
    return LinkError(f"cannot listen on {host} port {port}: {plain_cause(error)}{_ADVICE.get(error.errno or 0, '')}")
