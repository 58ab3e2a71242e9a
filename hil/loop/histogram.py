"""Percentiles of a stream of durations, in memory that does not grow with the run."""

from collections import Counter
from itertools import accumulate

_KEPT_BITS = 9  # a bucket is at most 0.4 % wide
_FINEST_BITS = 10  # and at least a microsecond


class Histogram:
    """Resolution is relative to the distance from `origin_ns`. No value is out of range, of either sign."""

    def __init__(self, origin_ns: int = 0) -> None:
        self._origin_ns = origin_ns
        self._buckets: Counter[int] = Counter()
        self._most_ns: int | None = None

    def add(self, duration_ns: int) -> None:
        distance_ns = duration_ns - self._origin_ns
        shift = max(distance_ns.bit_length() - _KEPT_BITS, _FINEST_BITS)
        self._buckets[-(-distance_ns >> shift) << shift] += 1  # up, so that a limit is never passed by rounding
        if self._most_ns is None or duration_ns > self._most_ns:
            self._most_ns = duration_ns

    def spread_ms(self) -> dict[str, float] | None:
        """The median, the 99th percentile and the maximum."""
        if self._most_ns is None:
            return None
        edges = sorted(self._buckets)
        ranks = list(accumulate(self._buckets[edge] for edge in edges))
        spread = {}
        for name, percent in (("p50", 50), ("p99", 99), ("max", 100)):
            edge = next(edge for edge, rank in zip(edges, ranks, strict=True) if 100 * rank >= percent * ranks[-1])
            spread[name] = round(min(edge + self._origin_ns, self._most_ns) / 1e6, 3)
        return spread
