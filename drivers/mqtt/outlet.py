"""Publishes on one topic of a broker, and never waits for it."""

import asyncio

from drivers.driver import raise_if_cancelled
from drivers.errors import LinkError
from drivers.interface import Deliver
from drivers.mqtt.link import MqttLink

_RETRY_S = 0.5


class MqttOutlet(MqttLink):
    """At QoS 0 and not retained. What the broker is not there for, or not ready for, is dropped."""

    trouble = "the broker had not answered yet"
    """Why the last message was dropped, if one was."""
    _is_in = False

    async def run(self) -> None:
        """Stay connected until cancelled."""
        try:
            while True:
                try:
                    await self.open(lambda data, arrival_ns: None)
                    raise_if_cancelled()
                    self._is_in = True
                    self.trouble = await self.wait_ended()
                except LinkError as error:
                    self.trouble = str(error)
                self._is_in = False
                await self.close()
                raise_if_cancelled()
                await asyncio.sleep(_RETRY_S)
        finally:
            self._is_in = False
            await self.close()

    @property
    def is_ready(self) -> bool:
        if self._is_in and self._client is not None and self._client.is_backed_up:
            self.trouble = "the broker did not keep up"
            return False
        return self._is_in

    def send(self, data: bytes) -> None:
        """Ask `is_ready` first."""
        assert self._client is not None
        self._client.publish_now(self._topic, data)

    async def _subscribe(self, deliver: Deliver) -> None:
        await self._log_in(lambda message: None)
