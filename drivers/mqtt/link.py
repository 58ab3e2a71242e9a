"""A subscription to one topic at a broker. It never publishes."""

import ssl
from collections.abc import Callable
from dataclasses import dataclass, field

from aiomqtt import MqttCodeError, MqttError

from drivers.envelope import wrap
from drivers.errors import LinkError
from drivers.interface import Deliver, Now
from drivers.links.ending import Ending
from drivers.links.endpoint import Endpoint
from drivers.mqtt.client import Subscriber
from drivers.mqtt.message import Message
from drivers.mqtt.wire import PATIENCE_S, connect

_NOT_LET_IN = (134, 135)  # bad user name or password; not authorised
_SUBSCRIPTION_REFUSED = 0x80


@dataclass(frozen=True, slots=True)
class Access:
    """What it takes to be let in."""

    tls: ssl.SSLContext | None = None
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)


class MqttLink:
    """It asks for QoS 0 and a clean session: a measurement that a broker has held back is of no use to a deadline."""

    def __init__(self, endpoint: Endpoint, topic: str, access: Access, now: Now) -> None:
        self._endpoint = endpoint
        self._topic = topic
        self._access = access
        self._now = now
        self._client: Subscriber | None = None
        self._ending = Ending()

    async def open(self, deliver: Deliver) -> None:
        await self.close()
        self._ending = Ending()
        try:
            await self._subscribe(deliver)
        except BaseException as error:
            cause = self._cause(error) if isinstance(error, LinkError | MqttError) else None
            await self.close()
            if cause is None:
                raise
            host, port = self._endpoint
            raise LinkError(f"cannot connect to the broker at {host} port {port}: {cause}") from None

    def send(self, data: bytes) -> None:
        """A sensor takes no requests."""

    async def wait_ended(self) -> str:
        return await self._ending.wait()

    async def close(self) -> None:
        self._ending.set("the link was closed")
        client, self._client = self._client, None
        if client is not None:
            await client.hang_up()

    async def _subscribe(self, deliver: Deliver) -> None:
        def heard(message: Message) -> None:
            deliver(wrap(message.to_bytes()), self._now())

        client = await self._log_in(heard)
        if any(code == _SUBSCRIPTION_REFUSED for code in await client.subscribe(self._topic)):
            raise LinkError(f'it refuses a subscription to "{self._topic}"; check what this user may read')

    async def _log_in(self, heard: Callable[[Message], None]) -> Subscriber:
        access = self._access
        sock = await connect(self._endpoint, access.tls)
        self._client = client = Subscriber(sock, access.username, access.password, heard, self._ending.set)
        await client.log_in()
        return client

    def _cause(self, error: Exception) -> str:
        if isinstance(error, LinkError):
            return str(error)
        if isinstance(error, MqttCodeError) and error.rc in _NOT_LET_IN:
            if self._access.username is None:
                return "it wants a login; name environment variables in username_env and password_env"
            return "it refuses the login; check the variables that username_env and password_env name"
        if isinstance(error, MqttCodeError) and not isinstance(error.rc, int):
            return f"it refuses the connection: {str(error.rc).lower()}"
        cause = self._ending.reason or f"no answer within {PATIENCE_S:g} s"
        if self._access.tls is None:
            return f'{cause}; check that the port speaks MQTT 3.1.1, and write "mqtts://" if it has TLS'
        return cause if "cert_file" in cause else f"{cause}; if it wants a client certificate, check cert_file"
