"""Sees that the process may open a link to every device."""

import sys
from contextlib import suppress

from hil.errors import BenchError
from hil.rig.rig import Rig

_OF_THE_BENCH = 100
_OF_A_PMU = 3  # an emulator's port and its readers
_OF_ANOTHER = 6  # pyserial opens two pipes beside its port


def make_room_for_links(rig: Rig) -> None:
    """Raises the soft limit if need be, which is often 1,024. The emulators' process inherits it."""
    if sys.platform == "win32":
        return
    import resource

    live = (device for device in rig.devices if not device.is_recorded)
    needed = _OF_THE_BENCH + sum(_OF_A_PMU if device.driver == "c37118" else _OF_ANOTHER for device in live)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        return
    raise BenchError(
        f"{rig.source}: its {len(rig.devices):,} devices need up to {needed:,} open files, and the system allows "
        f"{max(soft, hard):,}; raise that limit (ulimit -n), or put PMUs behind concentrators"
    )
