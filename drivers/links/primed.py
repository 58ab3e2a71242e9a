"""Supplies a C37.118 stream with a configuration that it may never bring."""

from functools import partial

from drivers.c37118 import FrameParser, FrameType, decode_frame
from drivers.interface import Deliver, Link


class PrimedLink:
    """Delivers a configuration frame first at each opening: the one given, until the device has sent its own.

    It goes with the device's first bytes and no sooner, since any delivery counts as the end of an outage.
    """

    def __init__(self, link: Link, configuration: bytes) -> None:
        self._link = link
        self._configuration = configuration
        self._idcode = decode_frame(configuration).idcode
        self._parser = FrameParser()
        self._owed = False

    async def open(self, deliver: Deliver) -> None:
        self._parser.reset()
        self._owed = True
        await self._link.open(partial(self._take, deliver))

    def send(self, data: bytes) -> None:
        self._link.send(data)

    async def wait_ended(self) -> str:
        return await self._link.wait_ended()

    async def close(self) -> None:
        await self._link.close()

    def _take(self, deliver: Deliver, data: bytes, arrival_ns: int) -> None:
        deliver(self._configuration + data if self._owed else data, arrival_ns)
        self._owed = False
        for raw in self._parser.feed(data):
            kind = raw[1] >> 4
            if kind in (FrameType.CFG2, FrameType.CFG3) and self._is_ours(decode_frame(raw).idcode):
                self._configuration = raw if kind == FrameType.CFG2 else b""  # a CFG-3 may be one piece of several

    def _is_ours(self, idcode: int) -> bool:
        return idcode == self._idcode or 0 in (idcode, self._idcode)
