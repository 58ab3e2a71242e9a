"""What a shell or a terminal can do to a command: send it signals, and stop reading what it prints."""

import errno
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO

from hil.errors import BenchError

_NO_READER = (errno.EPIPE, errno.EIO)  # a closed pipe; a closed terminal


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """Set by Ctrl-C, SIGTERM or SIGHUP. Only a second Ctrl-C quits, as the other two often come twice."""
    from hil.api import stopping_on_ctrl_c

    stop = threading.Event()
    with stopping_on_ctrl_c(stop), ExitStack() as restore:
        for name in ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number is not None and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                restore.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        yield stop


def print_result(text: str) -> None:
    """The exit status stays the verdict's, even if nobody reads this."""
    try:
        print(text, flush=True)
    except OSError as error:
        if error.errno not in _NO_READER:
            raise BenchError(f"cannot write to standard output: {error.strerror}") from None


def drop_unwritable_output() -> None:
    """Python would try it again as it exits, and turn the exit status into 120."""
    streams: tuple[TextIO | None, ...] = (sys.stdout, sys.stderr)
    for stream in filter(None, streams):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
