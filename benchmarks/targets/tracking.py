"""SCADA on every branch with a few PMUs, tracked from frame to frame, beside power-grid-model."""

from collections.abc import Iterator

from benchmarks.targets.row import Row, duration
from benchmarks.targets.series import CASES, Ours, Series, Theirs, ends, load_grid, median_times_s
from hil.grid.cover import cover
from hil.grid.model import Grid

AIM = 10
THEIR_FRAMES = {"118": 30, "1,354": 10, "9,241": 2}
THEIR_ERROR_PU = 0.01
PMUS_IN_COVER = 10  # one bus in so many of a cover has a PMU


def scada_and_a_few_pmus(grid: Grid) -> list[str]:
    """Each |V|, and P and Q at both ends of each branch. The peer takes no current beside a power, so PMUs give V."""
    flows = [f"{kind}:{end}" for end in ends(grid.circuits) for kind in "PQ"]
    with_pmu = set(cover(grid, 1)[::PMUS_IN_COVER])
    return flows + [f"{'V' if k in with_pmu else 'Vm'}:{bus.name}" for k, bus in enumerate(grid.buses)]


def rows() -> Iterator[Row]:
    for size, case in CASES.items():
        grid = load_grid(case)
        series = Series(grid, scada_and_a_few_pmus(grid))
        ours, theirs = Ours(series, "unified"), Theirs(series, THEIR_ERROR_PU)
        ours_s, theirs_s = median_times_s(series.frame, [(ours, 30), (theirs, THEIR_FRAMES[size])], 6)
        work, beside = f"SCADA with a few PMUs, tracking, {size} buses", f"{duration(theirs_s)}, `{theirs.method}`"
        yield Row(work, duration(ours_s), beside, theirs_s / ours_s, "times faster", at_least=AIM)
