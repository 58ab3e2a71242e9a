"""Series over a run's instants, thinned to what a chart can show without losing a peak."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.grid.arrays import Floats
from hil.results.record import Record

MOST_POINTS = 1200

_INSTANTS_AT_ONCE = 500

Series = list[float | None]


@dataclass(frozen=True)
class Axis:
    """The instants shown. Where they are too many, each stretch of them keeps its least and its greatest value."""

    numbers: range
    rate_hz: float

    @property
    def stride(self) -> int:
        return 1 if len(self.numbers) <= MOST_POINTS else math.ceil(2 * len(self.numbers) / MOST_POINTS)

    def times_s(self) -> Series:
        numbers = np.array(self.numbers[:: self.stride], dtype=np.int64)
        if self.stride > 1:
            numbers = np.column_stack((numbers, np.minimum(numbers + self.stride, self.numbers.stop) - 1)).ravel()
        return listed(numbers / self.rate_hz, 4)

    def read(self, record: Record, query: str, width: int, decode: Callable[[Sequence[Any]], Floats]) -> Floats:
        """Series × points. `query` selects `number` first, and `decode` makes rows × `width` values of its rows.

        It is read in portions, whose bounds `query` may use as {first} and {last}.
        """
        stride, parts = self.stride, [np.empty((0, width))]
        step = stride * max(1, _INSTANTS_AT_ONCE // stride)
        for first in self.numbers[::step]:
            count = min(step, self.numbers.stop - first)
            values = np.full((math.ceil(count / stride) * stride, width), np.nan)
            bounded = f"SELECT * FROM ({query}) WHERE number BETWEEN {{first}} AND {{last}}"
            if rows := record.rows(bounded.format(first=first, last=first + count - 1)):
                values[[row[0] - first for row in rows]] = decode(rows)
            parts.append(extremes(values, stride))
        return np.vstack(parts).T


def extremes(values: Floats, stride: int) -> Floats:
    """Of each `stride` rows, two: each column's least and greatest value, in the order in which they came."""
    if stride == 1:
        return values
    stretches = values.reshape(-1, stride, values.shape[1])
    known = np.isfinite(stretches)
    least, most = np.where(known, stretches, np.inf).argmin(1), np.where(known, stretches, -np.inf).argmax(1)
    places = np.stack((np.minimum(least, most), np.maximum(least, most)), axis=1)
    return np.take_along_axis(stretches, places, axis=1).reshape(-1, values.shape[1])


def plain_columns(rows: Sequence[Any]) -> Floats:
    return np.array([row[1:] for row in rows], dtype=np.float64)


def listed(values: Floats, decimals: int) -> Series:
    """Ready for JSON, which has no NaN."""
    rounded: Series = values.round(decimals).tolist()
    for place in np.flatnonzero(~np.isfinite(values)).tolist():
        rounded[place] = None
    return rounded


def listed_if_known(values: Floats, decimals: int) -> Series | None:
    return listed(values, decimals) if np.isfinite(values).any() else None
