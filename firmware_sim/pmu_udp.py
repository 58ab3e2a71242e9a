"""Serves a PMU over UDP: on command, on commands that come by TCP, or unasked."""

import asyncio
import socket
from contextlib import suppress

from drivers.interface import Now
from drivers.links.address import NetworkAddress, Transport
from drivers.links.hosts import Place, cannot_listen
from firmware_sim.pacer import Pacer
from firmware_sim.pmu_conversation import Pmu, PmuConversation
from firmware_sim.pmu_server import PmuServer
from firmware_sim.spare_port import family_of, spare_port

_LARGEST_DATAGRAM_BYTES = 65_507
_MOST_CLIENTS = 16  # one that vanishes without a stop is never missed, so the oldest makes way
_CONFIGURATION_PERIOD_NS = 10**9  # real devices take as long as a minute
_LOOPBACK = "127.0.0.1"
_GROUP = "239.255.47.13"


class UdpPmuServer(asyncio.DatagramProtocol):
    """Answers each command, and sends data, to where the command came from."""

    def __init__(self, pmu: Pmu, now: Now, host: str = _LOOPBACK, port: int = 0) -> None:
        self._pmu = pmu
        self._now = now
        self._host = host
        self._port = port
        self._clients: dict[Place, PmuConversation] = {}
        self._serving: tuple[socket.socket, asyncio.DatagramTransport, Pacer] | None = None

    async def start(self) -> str:
        if self._serving is None:
            sock = _bound_socket(self._host, self._port)
            self._port = sock.getsockname()[1]
            transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=sock)
            self._serving = sock, transport, Pacer(self._pmu, self._now, self._send_report)
        return str(NetworkAddress(Transport.UDP, self._host, self._port))

    async def stop(self) -> None:
        if self._serving is None:
            return
        (_, transport, pacer), self._serving = self._serving, None
        pacer.close()
        transport.abort()
        await asyncio.sleep(0)  # asyncio closes the socket on its next turn

    def datagram_received(self, data: bytes, addr: Place) -> None:
        conversation = self._clients.pop(addr, None) or PmuConversation(self._pmu)
        for reply in conversation.feed(data, self._now()):
            self._send(reply, addr)
        if conversation.wants_data:
            self._clients[addr] = conversation
        if len(self._clients) > _MOST_CLIENTS:
            del self._clients[next(iter(self._clients))]

    def _send_report(self, frame: bytes, send_ns: int) -> None:
        for client, conversation in self._clients.items():
            if conversation.wants_data:
                self._send(frame, client)

    def _send(self, frame: bytes, client: Place) -> None:
        if self._serving is not None:
            _send(self._serving[0], frame, client)


class SplitPmuServer(PmuServer):
    """Takes commands by TCP, and sends data to the client's UDP port of the same number."""

    _socket: socket.socket | None = None

    async def start(self) -> str:
        self._port = self._port or spare_port(self._host)
        await super().start()
        self._socket = self._socket or _bound_socket(self._host, 0)
        return str(NetworkAddress(Transport.TCP_UDP, self._host, self._port, data_port=self._port))

    async def stop(self) -> None:
        await super().stop()
        sock, self._socket = self._socket, None
        if sock is not None:
            sock.close()

    def _send_report(self, frame: bytes, send_ns: int) -> None:
        if self._socket is not None:
            for host in self._connections.hosts_that_want_data():
                _send(self._socket, frame, (host, self._port))


class SpontaneousPmuServer:
    """Sends data to `host` whether or not it listens, and its configuration each second."""

    def __init__(self, pmu: Pmu, now: Now, host: str = _LOOPBACK, port: int = 0) -> None:
        self._pmu = pmu
        self._now = now
        self._host = host
        self._port = port
        self._describe_ns = 0
        self._serving: tuple[socket.socket, Pacer] | None = None

    async def start(self) -> str:
        if self._serving is None:
            self._port = self._port or spare_port(self._host)
            self._describe_ns = 0
            self._serving = self._open_socket(), Pacer(self._pmu, self._now, self._send_report)
        return str(self._destination())

    async def stop(self) -> None:
        serving, self._serving = self._serving, None
        for part in serving or ():
            part.close()

    def _open_socket(self) -> socket.socket:
        return _bound_socket(self._host, 0)

    def _destination(self) -> NetworkAddress:
        return NetworkAddress(Transport.UDP_LISTEN, self._host, self._port)

    def _send_report(self, frame: bytes, send_ns: int) -> None:
        assert self._serving is not None
        sock, place = self._serving[0], (self._destination().host, self._port)
        if send_ns >= self._describe_ns:
            self._describe_ns = send_ns + _CONFIGURATION_PERIOD_NS
            _send(sock, self._pmu.greeting(send_ns), place)
        _send(sock, frame, place)


class MulticastPmuServer(SpontaneousPmuServer):
    """Its datagrams never leave this computer: they go to the loopback interface, with a TTL of 0."""

    def __init__(self, pmu: Pmu, now: Now, port: int = 0) -> None:
        super().__init__(pmu, now, _LOOPBACK, port)

    def _open_socket(self) -> socket.socket:
        sock = super()._open_socket()
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(_LOOPBACK))
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        return sock

    def _destination(self) -> NetworkAddress:
        return NetworkAddress(Transport.MULTICAST, _GROUP, self._port, interface=_LOOPBACK)


def _bound_socket(host: str, port: int) -> socket.socket:
    sock = socket.socket(family_of(host), socket.SOCK_DGRAM)
    sock.setblocking(False)
    try:
        sock.bind((host, port))
    except OSError as error:
        sock.close()
        raise cannot_listen(host, port, error) from None
    return sock


def _send(sock: socket.socket, frame: bytes, place: Place) -> None:
    with suppress(OSError):  # a PMU neither waits nor hears that a datagram was lost
        for start in range(0, len(frame), _LARGEST_DATAGRAM_BYTES):
            sock.sendto(frame[start : start + _LARGEST_DATAGRAM_BYTES], place)
