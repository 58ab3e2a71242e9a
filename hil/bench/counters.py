"""Notes when a device's counters rise, so that scoring can tell a fault's counts from those of another time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from hil.loop.lane import Lane
from hil.rig.rig import Rig

if TYPE_CHECKING:
    from hil.bench.session import Port


class CounterWatch:
    """Only the counters that can find one of the rig's faults are watched, so a clean rig pays nothing."""

    def __init__(self, rig: Rig, lanes: Sequence[Lane], ports: Sequence["Port"]) -> None:
        self._lanes = lanes
        self._ports = ports
        self._readers: dict[tuple[int, str], Callable[[], int]] = {}
        self._counts: dict[tuple[int, str], int] = {}
        self.watch(rig)

    def watch(self, rig: Rig) -> None:
        """Call it again when the rig has gained a fault."""
        devices = {feed.name: device for device, feed in enumerate(rig.feeds)}
        watched = {(devices[str(fault.device)], counter) for fault in rig.faults for counter in fault.counted_by}
        for device, counter in sorted(watched - self._readers.keys()):
            read = self._readers[device, counter] = _reader(counter, self._lanes[device], self._ports[device])
            self._counts[device, counter] = read()

    def rises(self, instant_ns: int) -> list[tuple[int, str, int]]:
        """The devices and counters that have risen since the last call, each with this instant."""
        risen = []
        for key, read in self._readers.items():
            if (count := read()) > self._counts[key]:
                self._counts[key] = count
                risen.append((*key, instant_ns))
        return risen


def _reader(counter: str, lane: Lane, port: "Port") -> Callable[[], int]:
    if counter == "bad_frames":
        return lambda: port.decoder.counts.bad_frames
    if counter == "reconnects":
        return lambda: port.connections
    return partial(getattr, lane.health, counter)
