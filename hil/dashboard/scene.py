"""What the page shows, kept up to date for as long as someone is looking."""

import asyncio
import json
import sqlite3
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil.dashboard.window import WINDOW_S, Window
from hil.errors import HilError
from hil.report.page import REPORT
from hil.results.folder import RunFolder

_REFRESH_S = 1.0
_MOST_OF_A_CORE = 0.1


class Scene:
    def __init__(self, rig: str) -> None:
        self._state: dict[str, Any] = {"rig": rig, "stage": "starting", "window_s": WINDOW_S}
        self._text = json.dumps(self._state)
        self._changed = asyncio.Event()
        self._news = asyncio.Event()
        self._viewers = 0
        self._folder: RunFolder | None = None
        self._window: Window | None = None
        self._bench: dict[str, Any] = {}

    def hear(self, news: dict[str, Any]) -> None:
        """The bench tells of its folder, each new stage, and its end."""
        self._bench |= news
        if "folder" in news:
            self._folder = RunFolder(Path(news["folder"]))
            self._window = Window(self._folder)
        self._news.set()

    async def watch(self) -> AsyncGenerator[str, None]:
        """The state as JSON, up to the run's end. A slow viewer skips to the newest."""
        self._viewers += 1
        if self._viewers == 1:
            self._news.set()
        try:
            while True:
                changed, is_last = self._changed, "ending" in self._state
                yield self._text
                if is_last:
                    return
                await changed.wait()
        finally:
            self._viewers -= 1

    async def follow(self) -> None:
        """Returns once the end has been shown."""
        while not self._bench.get("ended"):
            self._news.clear()
            began_s = time.process_time()
            if self._viewers and self._window and self._bench["running"]:
                await self._read(self._window.latest)
            self._show(stage=self._bench.get("stage", "starting"))
            with suppress(TimeoutError):
                pause_s = max(_REFRESH_S, (time.process_time() - began_s) / _MOST_OF_A_CORE)
                await asyncio.wait_for(self._news.wait(), pause_s)
        await self._conclude()

    async def _conclude(self) -> None:
        ending = {"error": self._bench["error"], "verdict": None, "report": None}
        if self._folder and self._window and self._folder.summary.exists():
            await asyncio.to_thread(self._window.leave)
            ending["verdict"] = json.loads(self._folder.summary.read_text("utf-8"))["verdict"]
            if (report := self._folder.path / REPORT).exists():
                ending["report"] = str(report)
            if self._viewers:
                await self._read(self._window.final)
        self._show(ending=ending)

    async def _read(self, read: Callable[[], dict[str, Any] | None]) -> None:
        try:
            self._state |= {"run": await asyncio.to_thread(read), "trouble": None}
        except (sqlite3.Error, OSError, HilError) as error:
            self._state["trouble"] = f"The record cannot be read just now: {error}"

    def _show(self, **changes: object) -> None:
        self._state |= changes
        self._text = json.dumps(self._state, separators=(",", ":"), allow_nan=False, default=str)
        self._changed.set()
        self._changed = asyncio.Event()
