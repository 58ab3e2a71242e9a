"""The socket to a broker, which the link owns and lends to the MQTT client.

Left to itself, the client connects in a thread that cannot be cancelled, leaks its socket when refused, keeps no
cause of a failure, and buffers a message of up to 256 MB.
"""

import asyncio
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from drivers.errors import LinkError
from drivers.links.endpoint import Endpoint
from drivers.links.hosts import find_host
from drivers.mqtt.tls import plain_tls_cause, shake_hands

PATIENCE_S = 3.0
_MOST_PACKET_BYTES = 1 << 20
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


async def connect(endpoint: Endpoint, tls: ssl.SSLContext | None) -> socket.socket:
    """Raises LinkError, with the cause alone."""
    causes = []
    for family, place in await find_host(*endpoint):
        sock, connected = None, False
        try:
            sock = socket.socket(family, socket.SOCK_STREAM)
            sock.setblocking(False)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            async with asyncio.timeout(PATIENCE_S):
                await asyncio.get_running_loop().sock_connect(sock, place)
                connected = True
                if tls is not None:
                    sock = tls.wrap_socket(sock, server_hostname=endpoint.host, do_handshake_on_connect=False)
                    await shake_hands(sock)
            return sock
        except BaseException as error:
            if sock is not None:
                sock.close()
            if not isinstance(error, OSError):
                raise
            cause = f"no answer within {PATIENCE_S:g} s" if isinstance(error, TimeoutError) else plain_tls_cause(error)
            if connected:
                hint = "" if "certificate" in cause else '; if the port has no TLS, write "mqtt://"'
                raise LinkError(cause + hint) from None
            causes.append(cause)
    raise LinkError(f"{', '.join(dict.fromkeys(causes))}; check the address, and that the broker is running")


class Wire:
    """As much of a socket as the client uses. It tells why it fails, which the client would not."""

    def __init__(self, sock: socket.socket, ended: Callable[[str], None]) -> None:
        self._socket = sock
        self._ended = ended
        self._is_cut = False
        self.fileno = sock.fileno
        self.setblocking = sock.setblocking

    def recv(self, size: int) -> bytes:
        if size > _MOST_PACKET_BYTES:  # the client asks for all the rest of a packet at once
            self._ended(f"the broker began a message of {size} bytes, and over {_MOST_PACKET_BYTES} is too large")
            raise ConnectionAbortedError
        with self._noting_failure():
            data = self._socket.recv(size)
        if not data:
            self._ended("the broker closed the connection")
        return data

    def send(self, data: bytes) -> int:
        if self._is_cut:
            raise ConnectionAbortedError
        with self._noting_failure():
            return self._socket.send(data)

    def pending(self) -> int:
        return self._socket.pending() if isinstance(self._socket, ssl.SSLSocket) else 0

    def close(self) -> None:
        """The client's call. The socket stays open until `release`."""

    def cut(self) -> None:
        self._is_cut = True

    def release(self) -> None:
        loop = asyncio.get_running_loop()
        loop.remove_reader(self._socket)
        loop.remove_writer(self._socket)
        self._socket.close()

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not isinstance(error, _NOT_NOW):
                self._ended(plain_tls_cause(error))
            raise
