"""Whether the host's clock is synchronised to UTC, and how well."""

import ctypes
import shutil
import subprocess
import sys
from dataclasses import dataclass

_UNSYNCHRONISED = 0x40  # STA_UNSYNC
_CHRONY_PATIENCE_S = 2
_CHRONY_ON_ITS_OWN = "7F7F0101"  # the reference id of `local`, which follows no source


@dataclass(frozen=True, slots=True)
class HostClock:
    source: str | None = None  # what told us; None if nothing could
    error_ns: int | None = None  # a bound; None unless it is synchronised


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("esterror", ctypes.c_long),
        ("status", ctypes.c_int),
        ("rest", ctypes.c_byte * 256),
    )


def ask_host_clock() -> HostClock:
    """chrony comes first, because the kernel's bound grows by 0.5 ms a second between updates."""
    return _ask_chrony() or _ask_kernel() or HostClock()


def worst_of(before: HostClock, after: HostClock, step_ns: int) -> HostClock:
    """For a run between two askings, during which the host's clock stepped by `step_ns`."""
    if before.error_ns is None or after.error_ns is None:
        return HostClock(after.source)
    return HostClock(after.source, max(before.error_ns, after.error_ns + abs(step_ns)))


def read_tracking(line: str) -> HostClock | None:
    """From what `chronyc -c tracking` prints. The bound is the one that chrony's manual gives."""
    fields = line.strip().split(",")
    try:
        offset_s, root_delay_s, root_dispersion_s = (float(fields[place]) for place in (4, 10, 11))
    except (IndexError, ValueError):
        return None
    if fields[-1] == "Not synchronised" or fields[0] == _CHRONY_ON_ITS_OWN:
        return HostClock("chrony")
    return HostClock("chrony", round((abs(offset_s) + root_dispersion_s + root_delay_s / 2) * 1e9))


def _ask_chrony() -> HostClock | None:
    if (program := shutil.which("chronyc")) is None:
        return None
    try:
        answer = subprocess.run(
            [program, "-c", "tracking"], capture_output=True, text=True, timeout=_CHRONY_PATIENCE_S, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return read_tracking(answer.stdout)


def _ask_kernel() -> HostClock | None:
    timex = _Timex()  # with no modes set, adjtimex only reads
    if sys.platform != "linux" or ctypes.CDLL(None).adjtimex(ctypes.byref(timex)) < 0:
        return None
    return HostClock("adjtimex", None if timex.status & _UNSYNCHRONISED else timex.maxerror * 1000)
