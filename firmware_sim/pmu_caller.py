"""A PMU that makes the TCP connection itself, and then takes commands as any other does."""

import asyncio
from contextlib import suppress

from drivers.interface import Now
from drivers.links.address import NetworkAddress, Transport
from firmware_sim.pacer import Pacer
from firmware_sim.pmu_conversation import Pmu
from firmware_sim.pmu_server import Connections
from firmware_sim.spare_port import spare_port

_REDIAL_S = 0.1


class CallingPmuServer:
    """Calls `host` until it answers, and again whenever it hangs up."""

    def __init__(self, pmu: Pmu, now: Now, host: str = "127.0.0.1", port: int = 0) -> None:
        self._pmu = pmu
        self._now = now
        self._host = host
        self._port = port
        self._connections = Connections(pmu, now)
        self._serving: tuple[asyncio.Task[None], Pacer] | None = None

    async def start(self) -> str:
        if self._serving is None:
            self._port = self._port or spare_port(self._host)
            pacer = Pacer(self._pmu, self._now, self._connections.send_report)
            self._serving = asyncio.create_task(self._keep_calling()), pacer
        return str(NetworkAddress(Transport.TCP_LISTEN, self._host, self._port))

    async def stop(self) -> None:
        if self._serving is None:
            return
        (calling, pacer), self._serving = self._serving, None
        pacer.close()
        calling.cancel()
        await asyncio.wait([calling])
        await self._connections.abort()

    async def _keep_calling(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            if not self._connections:
                with suppress(OSError):
                    transport, _ = await loop.create_connection(self._connections.protocol, self._host, self._port)
                    # With nobody listening, a socket that is given the very port it calls connects to itself.
                    if transport.get_extra_info("sockname") == transport.get_extra_info("peername"):
                        transport.abort()
            await asyncio.sleep(_REDIAL_S)
