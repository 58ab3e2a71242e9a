"""The HOST:PORT part of an address."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit


class Endpoint(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, default_port: int) -> "Endpoint | None":
        """None unless `text` is a host and at most a port."""
        try:
            parts = urlsplit(f"//{text}")
            host, port = parts.hostname or "", parts.port
            host.encode("idna")  # as the resolver will
        except ValueError:
            return None
        return None if not host or port == 0 or re.search(r"[\s\0@?#/]", text) else cls(host, port or default_port)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
