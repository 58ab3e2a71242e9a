"""Commands and their replies on one link, and data as datagrams to a port of ours."""

from drivers.c37118.frame import MIN_FRAME_BYTES, SYNC
from drivers.interface import Deliver, Now
from drivers.links.tcp import TcpLink
from drivers.links.udp import UdpLink
from drivers.links.udp_listen import UdpListenLink


class SplitLink:
    """It takes data from the device's host alone, at the address of ours that the commands leave from."""

    def __init__(self, commands: TcpLink | UdpLink, data_port: int, now: Now, idcode: int | None = None) -> None:
        self.commands = commands
        self.data_port = data_port
        self._now = now
        self._idcode = idcode
        self._data: UdpListenLink | None = None

    async def open(self, deliver: Deliver) -> None:
        await self.close()
        merger = _Merger(deliver)
        await self.commands.open(merger.take_reply)
        try:
            ours, theirs = self.commands.hosts
            self._data = UdpListenLink(ours, self.data_port, self._now, self._idcode, theirs)
            await self._data.open(merger.take_whole)
        except BaseException:
            await self.close()
            raise

    def send(self, data: bytes) -> None:
        self.commands.send(data)

    async def wait_ended(self) -> str:
        return await self.commands.wait_ended()

    async def close(self) -> None:
        await self.commands.close()
        if self._data is not None:
            await self._data.close()


class _Merger:
    """Makes one stream of the two. A reply is held until it is whole, so that no datagram lands inside it."""

    def __init__(self, deliver: Deliver) -> None:
        self._deliver = deliver
        self._partial = b""  # under 64 kB, as FRAMESIZE is
        self._latest_ns = 0

    def take_whole(self, data: bytes, arrival_ns: int) -> None:
        self._latest_ns = max(self._latest_ns, arrival_ns)
        self._deliver(data, self._latest_ns)

    def take_reply(self, data: bytes, arrival_ns: int) -> None:
        data, end = self._partial + data, 0
        while end < len(data):
            size = max(int.from_bytes(data[end + 2 : end + 4]), MIN_FRAME_BYTES) if data[end] == SYNC else 1
            if end + size > len(data):
                break
            end += size
        self._partial = data[end:]
        if end:
            self.take_whole(data[:end], arrival_ns)
