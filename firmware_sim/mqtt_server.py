"""An embedded amqtt broker, with a sensor that publishes through it. It has no TLS, and lets anybody in."""

import asyncio
import logging
from contextlib import suppress
from typing import Any

from amqtt.broker import Broker

from drivers.envelope import unwrap
from drivers.interface import Now
from drivers.mqtt import BrokerAddress, Message
from firmware_sim.mqtt_sensor import MqttSensor
from firmware_sim.pacer import Pacer
from firmware_sim.tcp_port import TcpPort

_LISTENER = "default"

for _name in ("amqtt", "transitions"):
    logging.getLogger(_name).addHandler(logging.NullHandler())  # or each client that leaves is a warning


class MqttServer:
    def __init__(self, sensor: MqttSensor, now: Now, host: str = "127.0.0.1", port: int = 0) -> None:
        self._sensor = sensor
        self._now = now
        self._port = TcpPort(host, port)
        self._serving: tuple[Broker, Pacer] | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    async def start(self) -> str:
        if self._serving is None:
            broker = Broker(_configuration())
            await broker.start()
            try:
                await self._port.open(lambda: self._protocol(broker))
            except BaseException:
                await broker.shutdown()
                raise
            self._serving = broker, Pacer(self._sensor, self._now, lambda report, _: self._publish(broker, report))
        return str(BrokerAddress(self._port.endpoint, topic=self._sensor.topic))

    async def stop(self) -> None:
        if self._serving is None:
            return
        (broker, pacer), self._serving = self._serving, None
        pacer.close()
        await self._port.close()
        await asyncio.gather(*self._tasks)
        await broker.shutdown()

    def _protocol(self, broker: Broker) -> asyncio.StreamReaderProtocol:
        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with suppress(Exception):  # one client's rubbish must not stop the emulators
                await broker.stream_connected(reader, writer, _LISTENER)
            writer.close()

        return asyncio.StreamReaderProtocol(
            asyncio.StreamReader(), lambda reader, writer: self._keep(asyncio.create_task(serve(reader, writer)))
        )

    def _publish(self, broker: Broker, report: bytes) -> None:
        message = Message.from_bytes(unwrap(report) or b"")
        self._keep(asyncio.create_task(broker.internal_message_broadcast(message.topic, message.payload or b"", 0)))

    def _keep(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)


def _configuration() -> dict[str, Any]:
    """An external listener binds nothing. amqtt's own would take every interface by default."""
    return {
        "listeners": {_LISTENER: {"type": "external"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
