"""Lines of text to and from a VISA resource. Everything here blocks, but for `resource_name`."""

import re
import select
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import serial

from drivers.errors import AddressError, LinkError
from drivers.links.ending import plain_cause
from drivers.links.port_opening import IN_USE
from drivers.scpi.syntax import MOST_ANSWER_BYTES

PURE_PYTHON = "@py"
SCPI_PORT = 5025

_TCP = re.compile(r"tcp://([\w.-]+)(?::(\d{1,5}))?/?", re.IGNORECASE | re.ASCII)
_SOCKET = re.compile(r"TCPIP\d*::([^:]+)::(\d{1,5})::SOCKET", re.IGNORECASE | re.ASCII)
# pyvisa-py would hand a URL after ASRL to pyserial, whose handlers search for ports and write files.
_INSTRUMENT = re.compile(r"(TCPIP|USB|GPIB)\d*::[!-~]+(?<!::SOCKET)|ASRL(?!.*://)[!-~]+", re.IGNORECASE)
_CONNECT_TIMEOUT = re.compile(r"could not connect: (-1073807339|\S*error_timeout)")  # as pyvisa-py words it
_OPEN_TIMEOUT_MS = 1000
_SLICE_MS = 20
_CHUNK_BYTES = 256  # few, since a read of a trickle ends only when it has them all
_LOADING = threading.Lock()  # pyvisa shares one resource manager, and does not guard its making


class NoAnswer(LinkError):
    """The answer may still come, so the session cannot be trusted again."""


def resource_name(address: str) -> str:
    """The VISA resource string for an address as a rig spells it. Raises AddressError."""
    if parts := _TCP.fullmatch(address) or _SOCKET.fullmatch(address):
        if 0 < (port := int(parts[2] or SCPI_PORT)) < 2**16:
            return f"TCPIP::{parts[1]}::{port}::SOCKET"
    elif _INSTRUMENT.fullmatch(address):
        return address
    raise AddressError(
        f'"{address}" is not a meter\'s address; write "tcp://HOST:{SCPI_PORT}" with a name or an IPv4 address, '
        'or a VISA resource such as "TCPIP::HOST::INSTR" or "USB0::0x2A8D::0x0101::SERIAL::INSTR"'
    )


class VisaSession:
    """One connection, for one thread. Another thread may set `stop`. Every failure is a LinkError."""

    def __init__(self, name: str, library: str, timeout_s: float, stop: threading.Event) -> None:
        self._name = name
        self._library = library
        self._timeout_s = timeout_s
        self._stop = stop
        self._raw = _SOCKET.fullmatch(name)
        self._resource: Any = None

    def open(self) -> None:
        import pyvisa  # slow to import, and a virtual run needs none

        with _as_link_error(f'cannot load the VISA library "{self._library}"'), _LOADING:
            manager = pyvisa.ResourceManager(self._library)
        with _as_link_error(f"cannot connect to {self._name}"):
            if self._library == PURE_PYTHON:
                _check_select_can_watch()
            name = self._name
            if self._raw:  # pyvisa-py leaks its socket if the name does not resolve
                name = f"TCPIP::{socket.gethostbyname(self._raw[1])}::{self._raw[2]}::SOCKET"
            self._resource = resource = manager.open_resource(name, open_timeout=_OPEN_TIMEOUT_MS)
            self._resource.read_termination = "\n"
            if self._raw:  # wait in slices, and keep what came of an answer when a slice ends
                resource.timeout = _SLICE_MS
                resource.set_visa_attribute(pyvisa.constants.ResourceAttribute.suppress_end_enabled, False)
            else:  # on a bus a timeout aborts the query, and an old answer outlives its session
                self._lock_serial_port()
                resource.timeout = 1000 * self._timeout_s
                with suppress(pyvisa.VisaIOError, NotImplementedError):
                    resource.clear()

    def write(self, *messages: str) -> None:
        """A socket gets them in one write: a second would wait 40 ms for the first to be acknowledged."""
        with _as_link_error(f"cannot reach {self._name}"):  # pyvisa-py learns of a refused connection only here
            for text in ["\n".join(messages)] if self._raw else messages:
                self._resource.write_raw(f"{text}\n".encode("ascii"))

    def read(self) -> str:
        give_up_s, line, ended = time.monotonic() + self._timeout_s, b"", False
        while not ended:
            if self._stop.is_set():
                raise LinkError("the link is closing")
            with _as_link_error("cannot read"):
                piece, ended = self._read_piece()
            line += piece
            if len(line) > MOST_ANSWER_BYTES:
                raise LinkError(f"an answer is longer than {MOST_ANSWER_BYTES} bytes")
            if not ended and time.monotonic() >= give_up_s:
                raise NoAnswer(f"no answer in {self._timeout_s:.3g} s")
        return line.decode("latin-1").strip()

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            session = resource.session
            with suppress(Exception):
                resource.close()
            getattr(resource.visalib, "sessions", {}).pop(session, None)  # pyvisa-py would keep it for ever

    def _read_piece(self) -> tuple[bytes, bool]:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        resource = self._resource
        try:
            with resource.ignore_warning(StatusCode.success_max_count_read):
                piece, status = resource.visalib.read(resource.session, _CHUNK_BYTES)
        except VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            if self._peer_has_closed():
                raise LinkError("the meter closed the connection") from None
            if not self._raw:
                raise NoAnswer(f"no answer in {self._timeout_s:.3g} s") from None
            return b"", False
        return piece, piece.endswith(b"\n") or (not self._raw and status != StatusCode.success_max_count_read)

    @property
    def _wire(self) -> object:
        """pyvisa-py's socket or serial port. A vendor's VISA shows none."""
        session = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        return getattr(session, "interface", None)

    def _lock_serial_port(self) -> None:
        """pyvisa-py does not, and two sessions on one port would take each other's answers."""
        if isinstance(port := self._wire, serial.Serial):
            try:
                port.exclusive = True
            except serial.SerialException:
                raise LinkError(f"cannot connect to {self._name}: {IN_USE}") from None

    def _peer_has_closed(self) -> bool:
        """pyvisa-py takes that for silence, and spins until its timeout. Only its socket can tell."""
        wire = self._wire
        if not isinstance(wire, socket.socket) or not select.select([wire], [], [], 0)[0]:
            return False
        return not wire.recv(1, socket.MSG_PEEK)


def _check_select_can_watch() -> None:
    """pyvisa-py waits with select(), which takes no descriptor from 1024 on. It would fail, and leak its socket."""
    with socket.socket() as next_opened:
        try:
            select.select([next_opened], [], [], 0)
        except ValueError:
            raise OSError("over 1,000 files are open, too many for PyVISA-py; put PMUs behind concentrators") from None


@contextmanager
def _as_link_error(failure: str) -> Iterator[None]:
    try:
        yield
    except LinkError:
        raise
    except Exception as error:  # VISA back ends raise anything, bare Exception included
        cause = _CONNECT_TIMEOUT.sub("timed out", plain_cause(error))
        raise LinkError(f"{failure}: {' '.join(cause.split())}") from None
