"""A frame of PMUs alone, back to back and paced, beside power-grid-model."""

from collections.abc import Iterator

from benchmarks.targets.row import Row, duration
from benchmarks.targets.series import CASES, RATE_HZ, Ours, Series, Theirs, covering_pmus, load_grid, median_times_s

AIMS = {"118": (20, 8), "1,354": (30, 20), "9,241": (60, 50)}
THEIR_FRAMES = {"118": 30, "1,354": 15, "9,241": 4}
THEIR_ERROR_PU = 0.01


def rows() -> Iterator[Row]:
    for size, case in CASES.items():
        grid = load_grid(case)
        series = Series(grid, covering_pmus(grid))
        ours, theirs = Ours(series, "linear", new_sigmas=False), Theirs(series, THEIR_ERROR_PU)
        reweighing = Ours(series, "linear")
        for paced, aim in enumerate(AIMS[size]):
            turns = [(ours, 30), (theirs, THEIR_FRAMES[size]), *[(reweighing, 30)] * (not paced)]
            ours_s, theirs_s, *more_s = median_times_s(series.frame, turns, 4 if paced else 8, paced=bool(paced))
            work = f"PMU frame, {size} buses" + f", paced at {RATE_HZ}/s" * paced
            beside = f"{duration(theirs_s)}, `{theirs.method}`"
            yield Row(work, duration(ours_s), beside, theirs_s / ours_s, "times faster", at_least=aim)
            for taken_s in more_s:
                yield Row(f"{work}, new sigmas in each", duration(taken_s), beside, theirs_s / taken_s, "times faster")
