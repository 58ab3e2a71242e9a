"""Mock devices on loopback and on a pty, which behave for a while and then flood or keep a wrong time."""

import os
import random
import socket
import termios
import threading
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from drivers.c37118 import Configuration, DataCodec, PhasorChannel, PmuConfiguration, encode_configuration
from drivers.lines import Line, Status, encode_line

PERIOD_NS = 20_000_000
_GOOD_NS = 2_500_000_000  # from its first frame
_YEAR_NS = 365 * 86400 * 10**9
_BLOCK_BYTES = 60_000
_LOOPBACK = "127.0.0.1"
_CONFIGURATION = Configuration(9, (PmuConfiguration("WILD", 9, (PhasorChannel("V"),)),), Fraction(50))
_CODEC = DataCodec(_CONFIGURATION)
_CFG2 = encode_configuration(_CONFIGURATION, 0)

Send = Callable[[bytes], object]


def _publish(payload: bytes) -> bytes:
    body, head = b"\0\4wild" + payload, bytearray(b"\x30")
    size = len(body)
    while size > 127:
        size, low = divmod(size, 128)
        head.append(low | 128)
    return bytes([*head, size]) + body


def _frame(link: str, stamp_ns: int) -> bytes:
    if link == "serial":
        return encode_line(Line(stamp_ns, Status.LOCKED, ("V",), [2e5]))
    if link == "mqtt":
        return _publish(b'{"ts": %d, "V": 2e5}' % (stamp_ns // 10**6))
    return _CODEC.encode(stamp_ns, np.array([2e5, 50, 0], complex), [0])


class Flooder:
    def __init__(self, link: str, habit: str) -> None:
        self._link, self._habit = link, habit
        self._turns_ns: int | None = None
        self.stopped = False

    def talk(self, send: Send) -> None:
        """On one connection, until it breaks."""
        block: list[bytes] = []
        for count in range(10**9):
            if self.stopped:
                return
            if self._link in ("tcp", "udp") and count % 10 == 0 and not block:
                send(_CFG2)
            if not block:
                time.sleep((PERIOD_NS - time.time_ns() % PERIOD_NS) / 1e9)
            stamp_ns = time.time_ns() // PERIOD_NS * PERIOD_NS
            self._turns_ns = self._turns_ns or stamp_ns + _GOOD_NS
            if stamp_ns < self._turns_ns or count < 5 or self._habit == "behaves":
                send(_frame(self._link, stamp_ns))
            elif self._habit in ("future", "past"):
                shift_ns = random.randrange(_YEAR_NS, 50 * _YEAR_NS)
                send(_frame(self._link, stamp_ns + (shift_ns if self._habit == "future" else -shift_ns)))
            else:
                for piece in (block := block or self._block(stamp_ns)):
                    send(piece)

    def _block(self, stamp_ns: int) -> list[bytes]:
        if self._habit == "frames":
            pieces = [_frame(self._link, stamp_ns + n * 10**6) for n in range(900)]
        else:
            piece = {
                "duplicates": _frame(self._link, stamp_ns),
                "configurations": _CFG2,
                "rubbish": random.randbytes(1000),
                "false starts": b"$" * 1000 if self._link == "serial" else b"\xaa\x01" * 500,
                "endless line": b"7" * 1000,
                "large messages": _publish(b'{"V": [%b0]}' % (b"0," * 25_000)),
            }[self._habit]
            pieces = [piece] * (_BLOCK_BYTES // len(piece))
        return pieces if self._link == "udp" else [b"".join(pieces)]


@contextmanager
def flooding(link: str, habit: str) -> Iterator[dict[str, Any]]:
    """Gives the rig's table for the device."""
    flooder = Flooder(link, habit)
    table = {"driver": "c37118", "idcode": 9, "channels": {"V": "V:1"}}
    with ExitStack() as stack:
        if link == "serial":
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            stack.callback(os.close, ours)
            stack.callback(os.close, theirs)
            table = {"driver": "serial", "address": os.ttyname(theirs), "channels": {"V": "Vdc:d2"}}
            work = partial(_talk_once_opened, ours, theirs, flooder)
        elif link == "udp":
            sock = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            sock.bind((_LOOPBACK, 0))
            table["address"] = f"udp://{_LOOPBACK}:{sock.getsockname()[1]}"
            work = partial(_answer_datagrams, sock, flooder)
        else:
            sock = stack.enter_context(socket.create_server((_LOOPBACK, 0)))
            if link == "mqtt":
                table = {"driver": "mqtt", "topic": "wild", "time_field": "ts", "channels": {"V": "Vdc:d2"}}
            table["address"] = f"{link}://{_LOOPBACK}:{sock.getsockname()[1]}"
            work = partial(_answer_calls, sock, flooder, link == "mqtt")
        thread = threading.Thread(target=work)
        thread.start()
        try:
            yield {**table, "estimate": False}
        finally:
            flooder.stopped = True
            thread.join()


def _talk_once_opened(ours: int, theirs: int, flooder: Flooder) -> None:
    while termios.tcgetattr(theirs)[4] != termios.B115200 and not flooder.stopped:  # as the bench sets it
        time.sleep(0.01)
    flooder.talk(partial(_write_what_fits, ours))


def _write_what_fits(descriptor: int, data: bytes) -> None:
    try:
        os.write(descriptor, data)
    except BlockingIOError:
        time.sleep(0.0005)


def _answer_datagrams(sock: socket.socket, flooder: Flooder) -> None:
    """It sends to whoever has written last, and heeds no stop."""
    sock.setblocking(False)
    client = None

    def send(data: bytes) -> None:
        nonlocal client
        with suppress(OSError):
            client = sock.recvfrom(100)[1]
        with suppress(OSError):
            sock.sendto(data, client)

    while client is None and not flooder.stopped:
        time.sleep(0.01)
        with suppress(BlockingIOError):
            client = sock.recvfrom(100)[1]
    flooder.talk(send)


def _answer_calls(listener: socket.socket, flooder: Flooder, is_broker: bool) -> None:
    listener.settimeout(0.1)
    while not flooder.stopped:
        with suppress(OSError, IndexError), listener.accept()[0] as sock:
            sock.settimeout(2)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if is_broker:
                sock.recv(1000)
                sock.sendall(b"\x20\2\0\0")  # CONNACK
                sock.sendall(b"\x90\3" + sock.recv(1000)[2:4] + b"\0")  # SUBACK
            flooder.talk(sock.sendall)
