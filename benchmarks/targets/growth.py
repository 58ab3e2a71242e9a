"""How set-up time, frame time and memory grow from 1,354 to 9,241 buses, beside the non-zeros of H and Y."""

import time
import tracemalloc
from collections.abc import Iterator

import hil
from benchmarks.targets.row import Row, duration
from benchmarks.targets.series import CASES, Ours, Series, covering_pmus, load_grid, median_times_s
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap


def rows() -> Iterator[Row]:
    grids = [load_grid(CASES[size]) for size in ("1,354", "9,241")]
    both = [Series(grid, covering_pmus(grid)) for grid in grids]
    contenders = [Ours(series, "linear", new_sigmas=False) for series in both]
    setups_s, frames_s = [[], []], [[], []]
    for _ in range(5):
        for series, ours, setup_s, frame_s in zip(both, contenders, setups_s, frames_s, strict=True):
            setup_s.append(_setup_s(series))
            frame_s += median_times_s(series.frame, [(ours, 30)], 1)
    fewer, more = map(_non_zeros, both)
    for work, (small, large), show in (
        ("Set-up time", map(min, setups_s), duration),
        ("Frame time", map(min, frames_s), duration),
        ("Memory", map(_peak_bytes, both), lambda size: f"{size / 1e6:.0f} MB"),
    ):
        ours, beside = f"{show(small)} to {show(large)}", f"{fewer:,} to {more:,} non-zeros"
        yield Row(f"{work}, 1,354 to 9,241 buses", ours, beside, large / small / (more / fewer), "times", at_most=1.5)


def _setup_s(series: Series) -> float:
    """Up to the first estimate."""
    frame, started_s = series.frame(0), time.perf_counter()
    hil.make_estimator("linear", series.grid, series.quantities, frame.sigma.tolist()).estimate(frame.values)
    return time.perf_counter() - started_s


def _peak_bytes(series: Series) -> int:
    tracemalloc.start()
    try:
        _setup_s(series)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _non_zeros(series: Series) -> int:
    grid = series.grid
    return QuantityMap(grid, [parse_quantity(name) for name in series.quantities]).terms.nnz + grid.ac.admittance.nnz
