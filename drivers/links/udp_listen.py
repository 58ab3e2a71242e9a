"""Datagrams that come unasked to a port or a multicast group, which several C37.118 streams may share."""

import asyncio
import ipaddress
import socket
from contextlib import ExitStack

from drivers.c37118.frame import MIN_FRAME_BYTES, SYNC
from drivers.interface import Deliver, Now
from drivers.links.datagrams import DatagramReader
from drivers.links.ending import Ending, plain_cause
from drivers.links.hosts import Place, cannot_listen, find_one, numbers_of
from drivers.links.multicast import join_group

_MOST_UNCLAIMED = 64


class UdpListenLink:
    def __init__(
        self,
        host: str,
        port: int,
        now: Now,
        idcode: int | None = None,
        sender: str | None = None,
        interface: str | None = None,
    ) -> None:
        self.host = host
        self.port = port
        self._now = now
        self._sender = sender
        self._interface = interface
        self._stream = _Stream(idcode)
        self._shared: _SharedPort | None = None

    async def open(self, deliver: Deliver) -> None:
        await self.close()
        family, place = await find_one(self.host, self.port)
        self._stream.begin(deliver, await numbers_of(self._sender))
        try:
            self._shared = _SharedPort.at(family, place, self._interface, self._now)
        except OSError as error:
            raise cannot_listen(self.host, self.port, error) from None
        self._shared.add(self._stream)

    def send(self, data: bytes) -> None:
        """Nothing goes this way."""

    async def wait_ended(self) -> str:
        return await self._stream.ending.wait()

    async def close(self) -> None:
        shared, self._shared = self._shared, None
        if shared is not None:
            shared.remove(self._stream)
        self._stream.ending.set("the link was closed")


class _Stream:
    """One link's share of a port: what has its IDCODE, or everything if it has none."""

    deliver: Deliver

    def __init__(self, idcode: int | None) -> None:
        self.idcode = idcode
        self.source: Place | None = None  # of its latest frame
        self.ending = Ending()
        self._hosts: frozenset[str] | None = None

    def begin(self, deliver: Deliver, hosts: frozenset[str] | None) -> None:
        self.deliver, self._hosts, self.ending = deliver, hosts, Ending()

    def admits(self, sender: Place) -> bool:
        return self._hosts is None or sender[0] in self._hosts


class _SharedPort:
    """One socket for all of an event loop's links to one place, as a system gives a datagram to only one socket."""

    @staticmethod
    def at(family: socket.AddressFamily, place: Place, interface: str | None, now: Now) -> "_SharedPort":
        key = asyncio.get_running_loop(), place, interface
        if key not in _OPEN_PORTS:
            _OPEN_PORTS[key] = _SharedPort(key, _bound_socket(family, place, interface), now)
        return _OPEN_PORTS[key]

    def __init__(self, key: object, sock: socket.socket, now: Now) -> None:
        self._key = key
        self._streams: dict[int | None, tuple[_Stream, ...]] = {}
        self._unclaimed: dict[Place, bytes] = {}  # each sender's last frame with IDCODE 0
        self._reader = DatagramReader(sock, now, self._take, self._fail)

    def add(self, stream: _Stream) -> None:
        self._streams[stream.idcode] = (*self._streams.get(stream.idcode, ()), stream)

    def remove(self, stream: _Stream) -> None:
        self._streams[stream.idcode] = tuple(each for each in self._streams[stream.idcode] if each is not stream)
        if not any(self._streams.values()):
            self._close()

    def _take(self, data: bytes, arrival_ns: int, sender: Place) -> None:
        idcode = int.from_bytes(data[4:6]) if data[0] == SYNC and len(data) >= MIN_FRAME_BYTES else None
        owners = [] if idcode is None else [each for each in self._streams.get(idcode, ()) if each.admits(sender)]
        for stream in owners:
            stream.source = sender
            if early := self._unclaimed.pop(sender, None):
                stream.deliver(early, arrival_ns)
            stream.deliver(data, arrival_ns)
        for stream in self._streams.get(None, ()):
            if stream.admits(sender):
                stream.deliver(data, arrival_ns)
        if not owners:
            self._take_stray(data, arrival_ns, sender, idcode)

    def _take_stray(self, data: bytes, arrival_ns: int, sender: Place, idcode: int | None) -> None:
        named = [each for code, streams in self._streams.items() if code is not None for each in streams]
        # The rest of a split frame, and a configuration with IDCODE 0, belong to whichever stream has that sender.
        takers = [] if idcode else [each for each in named if each.source == sender]
        if not takers and idcode == 0:
            if len(self._unclaimed) >= _MOST_UNCLAIMED:
                self._unclaimed.clear()
            self._unclaimed[sender] = data
            return
        # A stream that has never come is shown the others, so that its decoder can say what comes instead.
        # One that has come is not, or they would hide its silence.
        for stream in takers or [each for each in named if each.source is None and each.admits(sender)]:
            stream.deliver(data, arrival_ns)

    def _fail(self, error: OSError) -> None:
        self._close()
        for streams in self._streams.values():
            for stream in streams:
                stream.ending.set(plain_cause(error))

    def _close(self) -> None:
        self._reader.close()
        if _OPEN_PORTS.get(self._key) is self:
            del _OPEN_PORTS[self._key]


_OPEN_PORTS: dict[object, _SharedPort] = {}


def _bound_socket(family: socket.AddressFamily, place: Place, interface: str | None) -> socket.socket:
    with ExitStack() as unless_bound:
        sock = unless_bound.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if ipaddress.ip_address(place[0]).is_multicast:
            join_group(sock, place[0], place[1], interface)
        else:
            sock.bind(place)
        unless_bound.pop_all()
    return sock
