"""The delay of a run: measured in the warm-up, then allowed to follow the drift of the host's clock."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from statistics import median_low

FAR_NS = 10**9
"""A device whose delay differs from the others' by more than this keeps another time."""

_STRAY_NS = 10 * FAR_NS
_DRIFT_WINDOW_NS = 10**9
_MOST_DRIFT_NS = 100_000  # a window: 100 ppm, twice the tolerance of an ordinary crystal
_STEP_NS = 2_000_000


@dataclass(frozen=True, slots=True)
class WarmUp:
    delay_ns: int
    typical_ns: dict[int, int]  # each device's median delay
    slowest_ns: dict[int, int]  # and its p99
    left_out: frozenset[int]
    host_offset_ns: int  # how far the host's clock is ahead of the devices', if it is plainly wrong


def assess(
    delays_ns: Mapping[int, Sequence[int]], pacing: Collection[int], host_stamped: Collection[int] = ()
) -> WarmUp:
    """Turn each device's delays in the warm-up into the run's delay, which the `pacing` ones set."""
    typical = {device: median_low(delays) for device, delays in delays_ns.items()}
    # A few stamps from another time are no delay.
    delays_ns = {n: [each for each in delays if abs(each - typical[n]) <= _STRAY_NS] for n, delays in delays_ns.items()}
    voters = [device for device in typical if device not in host_stamped or device in pacing]
    votes_ns = sorted(typical[device] for device in voters)

    def support(delay_ns: int) -> tuple[int, int]:
        return bisect_right(votes_ns, delay_ns + FAR_NS) - bisect_left(votes_ns, delay_ns - FAR_NS), -abs(delay_ns)

    # The majority keeps the time. Between equal camps, the one nearer the host's clock does.
    leading_ns = max((typical[device] for device in pacing), key=support)
    kept = [device for device in voters if abs(typical[device] - leading_ns) <= FAR_NS]
    least_ns = min(typical[device] for device in kept)
    offset_ns = 0 if 0 <= least_ns <= FAR_NS or len(voters) == len(typical) else least_ns
    shifts_ns = dict.fromkeys(typical, offset_ns) | dict.fromkeys(voters, 0)
    slowest = {device: _p99(delays) + shifts_ns[device] for device, delays in delays_ns.items()}
    typical = {device: delay_ns + shifts_ns[device] for device, delay_ns in typical.items()}
    delay_ns = max(slowest[device] for device in kept if device in pacing)
    return WarmUp(delay_ns, typical, slowest, frozenset(voters) - frozenset(kept), offset_ns)


def _p99(samples: Sequence[int]) -> int:
    # The rank is rounded down, so that in a short warm-up one hiccup of the host does not set the delay.
    return sorted(samples)[99 * (len(samples) - 1) // 100]


class DriftFollower:
    """Follows the creep of the least delay that the devices share.

    A stall or jitter does not move the least delay, one device does not move the median, and a step is not
    followed at all, so none of them can hide here.
    """

    def __init__(self, now_ns: int) -> None:
        self.drift_ns = 0
        self._window_end_ns = now_ns + _DRIFT_WINDOW_NS
        self._least: dict[int, int] = {}
        self._baseline: dict[int, int] = {}

    def observe(self, device: int, delay_ns: int) -> None:
        if delay_ns < self._least.get(device, delay_ns + 1):
            self._least[device] = delay_ns

    def update(self, now_ns: int) -> int:
        """How much to add to the run's delay now."""
        if now_ns < self._window_end_ns:
            return 0
        self._window_end_ns = now_ns + _DRIFT_WINDOW_NS
        least, self._least = self._least, {}
        moves = [
            delay_ns - self.drift_ns - self._baseline.setdefault(device, delay_ns - self.drift_ns)
            for device, delay_ns in least.items()
        ]
        move_ns = min(median_low(moves), -median_low([-move for move in moves]), key=abs) if moves else 0
        if abs(move_ns) > _STEP_NS:
            return 0
        change_ns = max(-_MOST_DRIFT_NS, min(_MOST_DRIFT_NS, move_ns))
        self.drift_ns += change_ns
        return change_ns
