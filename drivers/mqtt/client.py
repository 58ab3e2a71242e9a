"""aiomqtt's client, on a socket of ours. All use of its private names, and of paho's, is in this module."""

import asyncio
import logging
import secrets
import socket
from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt.client import MQTTMessage

from drivers.mqtt.message import Message
from drivers.mqtt.wire import PATIENCE_S, Wire

_KEEPALIVE_S = 10
_MOST_UNSENT = 64  # messages, beyond what the kernel holds
_LOGGER = logging.getLogger(__name__)
_LOGGER.addHandler(logging.NullHandler())  # or the client prints over the terminal's display


class Subscriber(aiomqtt.Client):
    """For one connection. It hands each message over as it is read, with no queue, and with its DUP flag."""

    def __init__(
        self,
        sock: socket.socket,
        username: str | None,
        password: str | None,
        heard: Callable[[Message], None],
        ended: Callable[[str], None],
    ) -> None:
        identifier = f"gridhil{secrets.token_hex(8)}"  # a broker drops a client whose name another takes
        super().__init__(
            "", username=username, password=password, identifier=identifier, timeout=PATIENCE_S, logger=_LOGGER
        )
        self._heard = heard
        self._ended = ended
        self._wire = Wire(sock, self._end)
        self._client._create_socket = lambda: self._wire  # type: ignore[method-assign,assignment,return-value]
        self._disconnected.add_done_callback(self._note_failure)

    async def log_in(self) -> None:
        """Raises MqttError."""
        self._connected.add_done_callback(lambda done: done.cancelled() or done.exception())  # even if none waits
        self._client.connect("connected already", keepalive=_KEEPALIVE_S)
        await self.__aenter__()

    @property
    def is_backed_up(self) -> bool:
        return len(self._client._out_packet) >= _MOST_UNSENT

    def publish_now(self, topic: str, payload: bytes) -> None:
        """At QoS 0. aiomqtt's own way needs a task for each message."""
        self._client.publish(topic, payload)

    async def hang_up(self) -> None:
        self._client.on_disconnect = self._client.on_socket_register_write = None  # so it writes at once
        self._client.disconnect()
        self._client._sock_close()
        # After the callbacks that are queued already, which would register the socket again.
        asyncio.get_running_loop().call_soon(self._wire.release)
        await asyncio.sleep(0)

    def _client_connect(self) -> None:
        """aiomqtt runs this in a thread. `log_in` has done it, since on our socket it cannot block."""

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        self._heard(Message(message.topic, bytes(message.payload), bool(message.retain), bool(message.dup)))

    def _note_failure(self, disconnected: asyncio.Future[None]) -> None:
        if not disconnected.cancelled() and disconnected.exception():
            self._end("the broker broke the rules of MQTT")  # unless the wire has given the cause

    def _end(self, reason: str) -> None:
        self._ended(reason)
        answers: list[asyncio.Future[Any]] = [self._connected, *self._pending_subscribes.values()]
        for waiting in answers:
            if not waiting.done():
                waiting.set_exception(aiomqtt.MqttError(reason))
                waiting.exception()  # or asyncio logs it, if none waits
