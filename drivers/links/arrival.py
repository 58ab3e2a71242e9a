"""Reads a socket together with the time at which the bytes reached the host."""

import socket
import struct
import sys
import time
from contextlib import suppress

from drivers.interface import Now
from drivers.links.hosts import Place

_SO_TIMESTAMPNS = 35  # Linux; the socket module does not name it
_TIMESPEC = struct.Struct("@ll")
_ANCILLARY_BYTES = 64
_STEP_NS = 100_000


class ArrivalClock:
    """Turns the kernel's stamps, which are on the host's clock, into bench time that never goes back."""

    def __init__(self, now: Now, host_now: Now = time.time_ns) -> None:
        self._now = now
        self._host_now = host_now
        host_ns, self._latest_ns = host_now(), now()
        self._host_lead_ns = host_ns - self._latest_ns

    def arrival_ns(self, stamp_ns: int | None) -> int:
        host_ns, now_ns = self._host_now(), self._now()
        if abs(host_ns - now_ns - self._host_lead_ns) > _STEP_NS:  # most likely, the thread was held up between them
            host_ns, now_ns = self._host_now(), self._now()
        lead_ns = host_ns - now_ns
        # If the host's clock has stepped since the last read, the stamp may be from either side of the step.
        if stamp_ns is None or abs(lead_ns - self._host_lead_ns) > _STEP_NS:
            self._latest_ns = now_ns
        else:
            self._latest_ns = max(self._latest_ns, now_ns - max(0, host_ns - stamp_ns))
        self._host_lead_ns = lead_ns
        return self._latest_ns


class StampedReceiver:
    """Uses the kernel's receive timestamps where the system has them, and else the time of the read."""

    def __init__(self, sock: socket.socket, now: Now) -> None:
        self._socket = sock
        self._clock = ArrivalClock(now)
        if sys.platform == "linux":
            with suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)

    def receive(self, most_bytes: int) -> tuple[bytes, int, Place]:
        """The bytes, their arrival time and, for a datagram, their sender."""
        data, ancillary, _, sender = self._socket.recvmsg(most_bytes, _ANCILLARY_BYTES)
        stamp_ns = None
        for level, kind, payload in ancillary:
            if (level, kind, len(payload)) == (socket.SOL_SOCKET, _SO_TIMESTAMPNS, _TIMESPEC.size):
                seconds, nanoseconds = _TIMESPEC.unpack(payload)
                stamp_ns = seconds * 10**9 + nanoseconds
        return data, self._clock.arrival_ns(stamp_ns), sender
