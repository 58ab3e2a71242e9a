"""Opens and closes a port with pyserial, and makes up for what that leaves undone. Everything here blocks."""

import errno
import os
import sys
from contextlib import suppress

import serial
from serial import rfc2217

from drivers.errors import LinkError
from drivers.links.ending import plain_cause

IN_USE = "it is in use; close the other program or device that has it"

_READ_WAIT_S = 0.01
_CAUSES = {
    errno.ENOENT: "there is no such port; check its name and the cable",
    errno.EACCES: "permission denied; join the group that owns the port, often dialout",
    errno.EAGAIN: IN_USE,
    errno.EBUSY: IN_USE,
}


class _RemotePort(rfc2217.Serial):
    def _telnet_read_loop(self) -> None:
        with suppress(Exception):  # bytes that are not Telnet would print a traceback; `read` reports the thread's end
            super()._telnet_read_loop()  # type: ignore[misc]


def open_port(name: str, baud: int, data_bits: int, parity: str, stop_bits: int) -> serial.SerialBase:
    """Raw, locked, and without its stale input. `name` is a port's, or "rfc2217://HOST:PORT". Raises LinkError."""
    is_remote = "://" in name
    is_pty = os.path.realpath(name).startswith("/dev/pts/")  # which has no wire, and refuses a parity
    port = (_RemotePort if is_remote else serial.Serial)(timeout=_READ_WAIT_S, exclusive=True)
    try:
        port.port, port.baudrate = name, baud
        if not is_pty:
            port.bytesize, port.parity, port.stopbits = data_bits, parity, stop_bits
        port.open()
        if not is_remote:
            _mark_damaged_bytes(port, parity != "N")
    except Exception as error:  # its back ends raise OSError, ValueError, NotImplementedError and termios.error
        close_port(port)
        cause = _cause(error, is_remote, f"{baud} baud with {data_bits}{parity}{stop_bits}")
        raise LinkError(f"cannot open {name}: {cause}") from None
    return port


def close_port(port: serial.SerialBase) -> None:
    connection = getattr(port, "_socket", None)
    port.close()
    if connection is not None:  # pyserial leaves it open once the server has reset it
        connection.close()


def _mark_damaged_bytes(port: serial.SerialBase, has_parity: bool) -> None:
    """pyserial has the kernel pass a byte of the wrong parity as it is. After this, that and a break read as NUL."""
    if sys.platform != "win32":
        import termios

        descriptor = port.fd  # type: ignore[attr-defined]
        flags, *others = termios.tcgetattr(descriptor)
        flags = flags & ~(termios.IGNPAR | termios.BRKINT) | termios.INPCK * has_parity
        termios.tcsetattr(descriptor, termios.TCSANOW, [flags, *others])


def _cause(error: Exception, is_remote: bool, settings: str) -> str:
    if errno.ENOTTY in getattr(error.__context__, "args", ()):
        return "it is not a serial port"
    if isinstance(error, ValueError | NotImplementedError) or error.args[:1] == (errno.EINVAL,):
        return f"it does not take {settings}"
    if is_remote and isinstance(error.__context__, OSError):
        return plain_cause(error.__context__)
    if "support RFC2217" in str(error):
        return "the server does not speak RFC 2217; if it passes raw bytes, write socket://"
    return _CAUSES.get(getattr(error, "errno", None) or 0) or plain_cause(error)
