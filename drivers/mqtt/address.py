"""A broker's address and a topic. No error here repeats an address, which may hold a password."""

from dataclasses import dataclass
from urllib.parse import quote, unquote

from drivers.errors import AddressError
from drivers.links.endpoint import Endpoint

MOST_TOPIC_BYTES = 65535
_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, slots=True)
class BrokerAddress:
    endpoint: Endpoint
    tls: bool = False
    topic: str | None = None

    @classmethod
    def parse(cls, address: str) -> "BrokerAddress":
        if "@" in address or "?" in address:
            raise AddressError(
                "an address cannot hold a user, a password or options; name environment variables in username_env "
                'and password_env, and put a topic that has "@" or "?" in the key "topic"'
            )
        scheme, _, rest = address.partition("://")
        place, _, path = rest.partition("/")
        port = _PORTS.get(scheme.lower())
        if port is None or (endpoint := Endpoint.parse(place, port)) is None:
            raise AddressError(
                'this is not a broker\'s address; write "mqtt://HOST:1883", or "mqtts://HOST:8883" for TLS, '
                'and after it "/TOPIC" if you like'
            )
        return cls(endpoint, scheme.lower() == "mqtts", check_topic(unquote(path)) if path else None)

    def __str__(self) -> str:
        return f"mqtt{'s' * self.tls}://{self.endpoint}" + (f"/{quote(self.topic)}" if self.topic else "")


def check_topic(topic: str) -> str:
    if not topic or not topic.isprintable() or len(topic.encode()) > MOST_TOPIC_BYTES:
        raise AddressError(f"a topic is from 1 to {MOST_TOPIC_BYTES} bytes of printable text")
    levels = topic.split("/")
    if "#" in levels[:-1] or any(has_wildcard(level) and len(level) > 1 for level in levels):
        raise AddressError('in a topic, "+" must be a whole level, and "#" the whole of the last')
    if levels[0] == "$share":
        raise AddressError('a "$share" subscription gets only some of the messages; give the sensor\'s own topic')
    return topic


def has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic
