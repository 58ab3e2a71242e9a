"""Chooses the port at which the bench is to listen for an emulated device."""

import random
import socket
from collections import deque

from drivers.errors import LinkError
from drivers.links.hosts import cannot_listen

# The port stays unbound until the bench takes it, so it must lie below those that systems hand out by themselves.
_PORTS = range(20_000, 32_768)
_TRIES = 100
_recent: deque[int] = deque(maxlen=len(_PORTS) // 2)


def spare_port(host: str) -> int:
    """One that is free now for both TCP and UDP, and that no other device of this process has."""
    failure = LinkError(f"cannot find a free port on {host}; set emulator.port")
    for port in random.SystemRandom().sample(_PORTS, _TRIES):
        if port in _recent:
            continue
        try:
            for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                with socket.socket(family_of(host), kind) as trial:
                    trial.bind((host, port))
        except OSError as error:
            failure = cannot_listen(host, port, error)
        else:
            _recent.append(port)
            return port
    raise failure


def family_of(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET
