"""A TCP connection that a device makes to us."""

import asyncio
import socket
from contextlib import suppress

from drivers.errors import LinkError
from drivers.interface import Now
from drivers.links.hosts import cannot_listen, find_one, numbers_of
from drivers.links.tcp import TcpLink

_CALL_TIMEOUT_S = 120.0  # devices call again at their leisure; a run's own connect_timeout is usually the shorter
_ACCEPT_POLL_S = 0.02


class TcpListenLink(TcpLink):
    """Opening waits for the call. The port is closed while a device is connected, so that no second one can mix in."""

    def __init__(self, host: str, port: int, now: Now, caller: str | None = None) -> None:
        super().__init__(host, port, now)
        self._caller = caller

    async def _connect(self) -> socket.socket:
        family, place = await find_one(self.host, self.port)
        callers = await numbers_of(self._caller)
        try:
            with socket.create_server(place, family=family) as listener:
                listener.setblocking(False)
                async with asyncio.timeout(_CALL_TIMEOUT_S):
                    # Polled, because a cancelled sock_accept can leak the connection that it has just taken.
                    while (sock := _accept(listener, callers)) is None:
                        await asyncio.sleep(_ACCEPT_POLL_S)
                    return sock
        except TimeoutError:
            raise LinkError(
                f"no call from {self._caller or 'a device'} to {self.host} port {self.port} in {_CALL_TIMEOUT_S:g} s; "
                "check the destination set in the device, and the firewall"
            ) from None
        except OSError as error:
            raise cannot_listen(self.host, self.port, error) from None


def _accept(listener: socket.socket, callers: frozenset[str] | None) -> socket.socket | None:
    try:
        sock, peer = listener.accept()
    except (BlockingIOError, ConnectionError):
        return None
    if callers is not None and peer[0] not in callers:
        sock.close()
        return None
    sock.setblocking(False)
    with suppress(OSError):  # it has hung up already, which the first read will tell
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock
