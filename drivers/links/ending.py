"""Why a link ended, in plain words, and the wait for that."""

import asyncio
import os


def plain_cause(error: Exception) -> str:
    """Such as "connection refused", without the numbers and addresses that libraries add."""
    if isinstance(error, OSError) and error.errno is not None and error.errno > 0:
        text = os.strerror(error.errno)
    else:
        text = getattr(error, "strerror", None) or str(error)
    return text[:1].lower() + text[1:]


class Ending:
    """The end of one connection. The first reason given is the one kept."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self._happened = asyncio.Event()

    def set(self, reason: str) -> None:
        self.reason = self.reason or reason
        self._happened.set()

    async def wait(self) -> str:
        await self._happened.wait()
        assert self.reason is not None
        return self.reason
