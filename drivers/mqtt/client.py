"""aiomqtt's client, on a socket of ours.

Neither it nor paho has a public way to take a socket, so this module alone uses their private names. pyproject.toml
admits only the versions that it was tried with.
"""

import asyncio
import logging
import secrets
import socket
from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from drivers.mqtt.message import Message
from drivers.mqtt.wire import PATIENCE_S, Wire

_KEEPALIVE_S = 10
_MOST_UNSENT = 64  # messages, beyond what the kernel holds
_KEEPALIVE_TIMEOUT = 141
_BROKE_THE_RULES = "the broker broke the rules of MQTT"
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
        self._unsent = 0
        self._wire = Wire(sock, self._end)
        self._client._create_socket = lambda: self._wire  # type: ignore[method-assign,assignment,return-value]
        self._client.on_message = self._hand_over
        self._client.on_disconnect = self._note_disconnection
        self._disconnected.add_done_callback(self._note_failure)

    async def log_in(self) -> None:
        """Raises MqttError."""
        self._connected.add_done_callback(lambda done: done.cancelled() or done.exception())  # even if none waits
        self._client.connect("connected already", keepalive=_KEEPALIVE_S)
        await self.__aenter__()

    @property
    def is_backed_up(self) -> bool:
        return self._unsent >= _MOST_UNSENT and self._client.want_write()

    def publish_now(self, topic: str, payload: bytes) -> None:
        """At QoS 0. aiomqtt's own way needs a task for each message."""
        self._unsent = self._unsent + 1 if self._client.want_write() else 1
        self._client.publish(topic, payload)

    async def hang_up(self) -> None:
        self._client.on_disconnect = self._client.on_socket_register_write = None  # so it writes at once
        self._client.disconnect()
        self._wire.cut()
        self._client.loop_write()  # if the farewell is stuck, this fails, and so the client lets go
        # After the callbacks that are queued already, which would register the socket again.
        asyncio.get_running_loop().call_soon(self._wire.release)
        await asyncio.sleep(0)

    def _client_connect(self) -> None:
        """aiomqtt runs this in a thread. `log_in` has done it, since on our socket it cannot block."""

    def _hand_over(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        self._heard(Message(message.topic, bytes(message.payload), bool(message.retain), bool(message.dup)))

    def _note_disconnection(self, client: Any, userdata: Any, flags: Any, code: ReasonCode, properties: Any) -> None:
        """The wire has given its own cause already, if it has one."""
        is_silent = code == _KEEPALIVE_TIMEOUT
        self._end(f"the broker did not answer a ping within {_KEEPALIVE_S} s" if is_silent else _BROKE_THE_RULES)

    def _note_failure(self, disconnected: asyncio.Future[None]) -> None:
        """aiomqtt puts there what paho raises on a malformed packet."""
        if not disconnected.cancelled() and disconnected.exception():
            self._end(_BROKE_THE_RULES)

    def _end(self, reason: str) -> None:
        self._ended(reason)
        answers: list[asyncio.Future[Any]] = [self._connected, *self._pending_subscribes.values()]
        for waiting in answers:
            if not waiting.done():
                waiting.set_exception(aiomqtt.MqttError(reason))
                waiting.exception()  # or asyncio logs it, if none waits
