"""The two ends that an emulated serial line can have: a pseudo-terminal, or a socket as a device server gives."""

import asyncio
import os
import secrets
import socket
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from drivers.errors import LinkError
from drivers.links.ending import plain_cause
from drivers.links.endpoint import Endpoint
from drivers.links.hosts import cannot_listen
from firmware_sim.spare_port import family_of

Hear = Callable[[bytes], None]

_READ_BYTES = 4096
_PTY_NAMES = ("/dev/pts/", "/dev/ttys")  # Linux and BSD; macOS


def has_ptys() -> bool:
    if sys.platform == "win32":
        return False
    try:
        for descriptor in os.openpty():
            os.close(descriptor)
    except OSError:
        return False
    return True


class PtyEnd:
    """The system picks a new pty each time, so readers get a link to it, as udev gives for adapters."""

    def __init__(self, path: Path | None, hear: Hear) -> None:
        self._path = (path or Path(tempfile.gettempdir(), f"gridhil-tty-{secrets.token_hex(6)}")).absolute()
        self._hear = hear
        self._ours = -1
        self._held = ExitStack()

    async def open(self) -> str:
        if sys.platform == "win32":
            raise LinkError("Windows has no pseudo-terminals; give the emulator a port in place of its path")
        import tty

        loop = asyncio.get_running_loop()
        try:
            with ExitStack() as held:
                self._ours, theirs = os.openpty()
                held.callback(os.close, self._ours)
                held.callback(os.close, theirs)  # kept open, so that a reader may come and go
                tty.setraw(theirs)
                os.set_blocking(self._ours, False)
                self._link_to(os.ttyname(theirs))
                held.callback(self._unlink_from, os.ttyname(theirs))
                loop.add_reader(self._ours, self._read)
                held.callback(loop.remove_reader, self._ours)
                self._held = held.pop_all()
        except OSError as error:
            raise LinkError(f"cannot make a pseudo-terminal at {self._path}: {plain_cause(error)}") from None
        return str(self._path)

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # what nobody reads is lost, as on a real line
            os.write(self._ours, data)

    async def close(self) -> None:
        self._held.close()

    def _link_to(self, pty: str) -> None:
        if self._path.is_symlink() and str(self._path.readlink()).startswith(_PTY_NAMES):
            self._path.unlink()  # left by an emulator that was killed
        self._path.symlink_to(pty)

    def _unlink_from(self, pty: str) -> None:
        with suppress(OSError):
            if str(self._path.readlink()) == pty:  # else a later emulator has taken the path over
                self._path.unlink()

    def _read(self) -> None:
        with suppress(BlockingIOError):
            self._hear(os.read(self._ours, _READ_BYTES))


class SocketEnd:
    """Every reader gets the same bytes, from the moment at which it connects."""

    def __init__(self, host: str, port: int, hear: Hear) -> None:
        self._host = host
        self._port = port
        self._hear = hear
        self._readers: set[socket.socket] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._held = ExitStack()

    async def open(self) -> str:
        try:
            family = family_of(self._host)
            listener = self._held.enter_context(socket.create_server((self._host, self._port), family=family))
        except OSError as error:
            raise cannot_listen(self._host, self._port, error) from None
        listener.setblocking(False)
        self._port = listener.getsockname()[1]
        self._tasks.add(asyncio.create_task(self._accept(listener)))
        return f"socket://{Endpoint(self._host, self._port)}"

    def write(self, data: bytes) -> None:
        for reader in self._readers:
            with suppress(OSError):  # what nobody reads is lost, as on a real line
                reader.send(data)

    async def close(self) -> None:
        with self._held:
            try:
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*self._tasks, return_exceptions=True)
            finally:
                self._tasks.clear()
                while self._readers:
                    self._readers.pop().close()

    async def _accept(self, listener: socket.socket) -> None:
        while True:
            with suppress(ConnectionError):
                reader, _ = await asyncio.get_running_loop().sock_accept(listener)
                self._readers.add(reader)
                task = asyncio.create_task(self._listen_to(reader))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)

    async def _listen_to(self, reader: socket.socket) -> None:
        with suppress(OSError):
            reader.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := await asyncio.get_running_loop().sock_recv(reader, _READ_BYTES):
                self._hear(data)
                await asyncio.sleep(0)  # sock_recv does not yield while data waits
        self._readers.discard(reader)
        reader.close()
