"""How busy the loop is, and for how long the bench itself was the bottleneck."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from operator import add
from typing import Any

from hil.loop.clock import Clock
from hil.loop.deadline import Cause, Ruling

_WINDOW_NS = 10**9
_SATURATED = 0.9
_MANY_MISSED = 0.2  # of a window's instants; a hiccup of the host costs fewer
_OWN_CAUSES = (Cause.BENCH_STALLED, Cause.SLOW_ESTIMATOR)


@dataclass(frozen=True, slots=True)
class _Stretch:
    elapsed_ns: int = 0
    busy_ns: int = 0
    estimating_ns: int = 0
    other_threads_ns: int = 0
    misses: int = 0  # that the bench caused

    def __add__(self, other: "_Stretch") -> "_Stretch":
        return _Stretch(*map(add, astuple(self), astuple(other)))

    def share(self, duration_ns: int) -> float:
        return round(duration_ns / max(self.elapsed_ns, 1), 3)


class LoadMeter:
    """Judges a run second by second. `other_threads_ns` gives the processor time of the rest of the process."""

    def __init__(self, clock: Clock, other_threads_ns: Callable[[], int]) -> None:
        self.overload: float | None = None  # the load in the last second, if the bench was its bottleneck
        self._clock = clock
        self._other_threads_ns = other_threads_ns
        self._whole = self._behind = _Stretch()
        self._first_instant_ns = 0
        self._open_window()

    def count(self, ruling: Ruling) -> None:
        self._instants += 1
        self._misses += ruling.cause in _OWN_CAUSES
        self._estimating_ns += ruling.finished_ns - ruling.started_ns
        self._first_instant_ns = self._first_instant_ns or ruling.measured.instant_ns
        if ruling.measured.instant_ns - self._first_instant_ns >= _WINDOW_NS:
            self.close_window()

    def close_window(self) -> None:
        elapsed_ns = self._clock.now_ns() - self._began_ns
        # A lab's estimator works in a process of its own, while the loop can only wait.
        busy_ns = min(max(self._clock.working_ns() - self._working_ns, self._estimating_ns), elapsed_ns)
        others_ns = max(self._other_threads_ns() - self._others_ns, 0)
        window = _Stretch(elapsed_ns, busy_ns, min(self._estimating_ns, busy_ns), others_ns, self._misses)
        is_saturated = 2 * elapsed_ns >= _WINDOW_NS and busy_ns >= _SATURATED * elapsed_ns
        is_behind = is_saturated or self._misses > max(_MANY_MISSED * self._instants, 2)
        self.overload = window.share(busy_ns) if is_behind else None
        self._whole += window
        if is_behind:
            self._behind += window
        self._open_window()

    def figures(self) -> dict[str, Any]:
        """Of the closed windows, as shares of one core."""
        behind = self._behind
        bottleneck = {
            "duration_s": round(behind.elapsed_ns / 1e9, 3),
            "loop": behind.share(behind.busy_ns),
            "estimating": behind.share(behind.estimating_ns),
            "other_threads": behind.share(behind.other_threads_ns),
            "misses": behind.misses,
        }
        return {"loop": self._whole.share(self._whole.busy_ns), "bottleneck": bottleneck if behind.elapsed_ns else None}

    def _open_window(self) -> None:
        self._began_ns, self._working_ns = self._clock.now_ns(), self._clock.working_ns()
        self._others_ns = self._other_threads_ns()
        self._first_instant_ns = self._instants = self._misses = self._estimating_ns = 0
