"""The process that serves the live view. `process` starts it and talks to it."""

import asyncio
import json
import os
import socket
import sys
from contextlib import suppress
from typing import Any, BinaryIO

from aiohttp import web

from hil.dashboard.scene import Scene
from hil.dashboard.server import application

_NICENESS = 10
_LONGEST_LINE = 2**26
_FAREWELL_S = 1


class _Bench:
    """The other end of the pipes."""

    def __init__(self, news: asyncio.StreamReader, requests: BinaryIO) -> None:
        self._news = news
        self._requests = requests
        self._answers: asyncio.Queue[dict[str, Any]] = asyncio.Queue()
        self._turn = asyncio.Lock()

    async def hear(self) -> dict[str, Any]:
        line = await self._news.readline()
        if not line.endswith(b"\n"):
            os._exit(0)  # the bench is gone, and a reading of the record is not worth waiting for
        message: dict[str, Any] = json.loads(line)
        return message

    async def relay(self, scene: Scene) -> None:
        while message := await self.hear():
            if "answer" in message:
                self._answers.put_nowait(message["answer"])
            else:
                scene.hear(message)

    async def inject(self, form: dict[str, str]) -> dict[str, Any]:
        async with self._turn:
            self._requests.write(f"{json.dumps(form)}\n".encode())
            return await self._answers.get()


async def _serve(requests: BinaryIO) -> None:
    news = asyncio.StreamReader(_LONGEST_LINE)
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(news), sys.stdin)
    bench = _Bench(news, requests)
    setup = await bench.hear()
    scene = Scene(setup["rig"])
    app = application(setup["token"], setup["form"], scene, bench.inject)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_FAREWELL_S)
    await runner.setup()
    await web.SockSite(runner, socket.socket(fileno=setup["socket"])).start()
    os.nice(_NICENESS)  # only now, as the bench waits for all that comes before
    requests.write(b"ready\n")
    relay = asyncio.create_task(bench.relay(scene))
    await scene.follow()
    await runner.cleanup()
    relay.cancel()


def main() -> None:
    with os.fdopen(os.dup(1), "wb", buffering=0) as requests, suppress(BrokenPipeError):  # the bench is gone
        os.dup2(2, 1)  # a stray print must not get among the requests
        asyncio.run(_serve(requests))
    os._exit(0)  # at its low priority, the interpreter's own exit can take many seconds on a busy host


if __name__ == "__main__":
    main()
