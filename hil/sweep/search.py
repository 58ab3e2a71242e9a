"""The search for the smallest fault that is caught 95 % of the time.

Every size runs with the same seeds, so that the share caught rises with the size. The sizes at which Wilson's
interval for that share leaves 95 % behind, on either side, then bound the answer with the interval's confidence.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from hil.sweep.axes import Range
from hil.sweep.table import wilson_interval

TARGET = 0.95
SEEDS_TO_BE_SURE = next(seeds for seeds in count(1) if wilson_interval(seeds, seeds)[0] >= TARGET)

_STEP = 1.05
_PILOT_SEEDS = 8

Caught = Callable[[Any, int], int]
"""How many of the first so many seeds catch a fault of this size."""


def ladder(span: Range) -> list[Any]:
    """The sizes that the search may try, from the smallest up."""
    first, last = sorted((span.first, span.last), key=abs)
    steps = math.ceil(math.log(last / first, _STEP)) if first * last > 0 else 1
    return Range(first, last, span.spelling).values(steps + 1, log=True)


def find_smallest(sizes: Sequence[Any], seeds: int, caught: Caught) -> dict[str, Any]:
    """`size` is the answer, which lies `above` one size and is `at_most` another. Each is None if no size fits."""
    pilot = min(seeds, _PILOT_SEEDS)
    near = bisect_left(sizes, True, key=lambda size: caught(size, pilot) == pilot)

    def first(is_enough: Callable[[int], bool], start: int) -> int:
        return _first_from(start, len(sizes), lambda rung: is_enough(caught(sizes[rung], seeds)))

    likely = first(lambda hits: hits >= TARGET * seeds, near)
    possible = first(lambda hits: wilson_interval(hits, seeds)[1] >= TARGET, likely)
    sure = len(sizes)
    if seeds >= SEEDS_TO_BE_SURE:
        sure = first(lambda hits: wilson_interval(hits, seeds)[0] >= TARGET, likely)
    rungs = {"size": likely, "above": possible - 1, "at_most": sure}
    return {name: sizes[rung] if 0 <= rung < len(sizes) else None for name, rung in rungs.items()}


def _first_from(start: int, rungs: int, holds: Callable[[int], bool]) -> int:
    """The first rung that holds, or `rungs`. The strides double, as it is probably near `start`."""
    low = high = min(start, rungs - 1)
    stride = 1
    while high < rungs and not holds(high):
        low, high, stride = high, rungs if high == rungs - 1 else min(high + stride, rungs - 1), 2 * stride
    while low >= 0 and holds(low):
        low, high, stride = -1 if low == 0 else max(low - stride, 0), low, 2 * stride
    return bisect_left(range(rungs), True, low + 1, high, key=holds)
