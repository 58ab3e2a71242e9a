"""Turns an address, as a rig spells it, into a link."""

import re
from urllib.parse import urlsplit

from drivers.errors import AddressError
from drivers.interface import Link, Now
from drivers.links.serial_port import SerialLink
from drivers.links.tcp import TcpLink

_PMU_TCP_PORT = 4712
_SERIAL_PORT = re.compile(r"/[^\0]+|(\\\\\.\\)?COM\d+|(socket|rfc2217)://.*", re.IGNORECASE)
_FASTEST_BAUD = 2**31 - 1


def make_link(address: str, now: Now, *, baud: int = 115200) -> Link:
    """Opens nothing. Raises AddressError if the address is malformed."""
    if address.lower().startswith("tcp://"):
        return TcpLink(*_host_and_port(address, _PMU_TCP_PORT), now)
    if _SERIAL_PORT.fullmatch(address):
        if not 0 < baud <= _FASTEST_BAUD:
            raise AddressError(f"{baud} is not a baud rate; a usual one is 115200")
        return SerialLink(address, baud, now)
    raise AddressError(
        f'"{address}" is not an address; write "tcp://HOST:PORT", or a serial port such as "/dev/ttyUSB0" or "COM3"'
    )


def _host_and_port(address: str, default_port: int) -> tuple[str, int]:
    malformed = AddressError(
        f'"{address}" needs a host and at most a port from 1 to 65535, as in "tcp://192.0.2.10:4712" '
        'or "tcp://[2001:db8::10]:4712"'
    )
    try:
        parts = urlsplit(address)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")  # as the resolver will
    except ValueError:
        raise malformed from None
    has_extras = parts.path not in ("", "/") or re.search(r"[\s\0@?#]", address)
    if not host or port == 0 or has_extras:
        raise malformed
    return host, port or default_port
