"""Percentiles of a stream of durations, in memory that does not grow with the run."""

from bisect import bisect_left
from collections import defaultdict
from itertools import accumulate

_KEPT_BITS = 9  # a bucket is at most 0.4 % wide
_FINEST_BITS = 10  # and at least a microsecond


class Histogram:
    """Resolution is relative to the distance from `origin_ns`. No value is out of range, of either sign."""

    def __init__(self, origin_ns: int = 0) -> None:
        self._origin_ns = origin_ns
        self._buckets: dict[int, int] = defaultdict(int)
        self._most_ns: int | None = None

    def add(self, duration_ns: int) -> None:
        distance_ns = duration_ns - self._origin_ns
        bits = distance_ns.bit_length() - _KEPT_BITS
        shift = bits if bits > _FINEST_BITS else _FINEST_BITS
        self._buckets[-(-distance_ns >> shift) << shift] += 1  # up, so that a limit is never passed by rounding
        if self._most_ns is None or duration_ns > self._most_ns:
            self._most_ns = duration_ns

    def spread_ms(self) -> dict[str, float] | None:
        """The median, the 99th percentile and the maximum."""
        if self._most_ns is None:
            return None
        edges = sorted(self._buckets)
        ranks = list(accumulate(map(self._buckets.__getitem__, edges)))
        spread = {}
        for name, percent in (("p50", 50), ("p99", 99), ("max", 100)):
            edge = edges[bisect_left(ranks, -(-percent * ranks[-1] // 100))]
            spread[name] = round(min(edge + self._origin_ns, self._most_ns) / 1e6, 3)
        return spread
