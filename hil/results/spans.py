"""Stretches of a run, in seconds from its start."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Span = tuple[float, float]
"""From its start up to its end, which it does not include."""


def seconds(elapsed_ns: int) -> float:
    """To the microsecond, so that instants a third of a nanosecond apart compare as equal."""
    return round(elapsed_ns / 1e9, 6)


class Spans:
    """Spans that overlap become one."""

    def __init__(self, spans: Iterable[Span]) -> None:
        self.starts_s: list[float] = []
        self.ends_s: list[float] = []
        for start_s, end_s in sorted(spans):
            if self.ends_s and start_s < self.ends_s[-1]:
                self.ends_s[-1] = max(self.ends_s[-1], end_s)
            else:
                self.starts_s.append(start_s)
                self.ends_s.append(end_s)

    def __contains__(self, time_s: float) -> bool:
        return bisect_right(self.starts_s, time_s) > bisect_right(self.ends_s, time_s)

    def overlapping(self, start_s: float, end_s: float) -> range:
        return range(bisect_right(self.ends_s, start_s), bisect_left(self.starts_s, end_s))

    def cover(self, times_s: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.searchsorted(self.starts_s, times_s, "right") > np.searchsorted(self.ends_s, times_s, "right")
