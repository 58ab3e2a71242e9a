"""Find the bad measurements of a frame, by largest normalised residual with re-estimation.

The plain rule is right for one error. When all phasors of one PMU are wrong in the same way they bear each
other out, and it removes their neighbours. So each removal is the largest normalised residual of the site
that explains most.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hil.estimation.compiled import Flags, Floats
from hil.estimation.fit import Fit, Fitter, Readings, Stage
from hil.estimation.residuals import Limits, rehearse, screen

_TIE = 9.0  # explanations whose J differ by less than (3 σ)² cannot be told apart
_NEW_SITE = 16.0  # what blaming one more site must gain: above a tie, as errors come in clusters
_MOST_SUSPECTS = 16
_MOST_SHARPENED = 256
_MOST_SITES = 6
_MOST_TRIALS = 6
_FITS_A_REMOVAL = 3  # to choose, to fit again, and to finish; each earlier removal needs one more, to be reviewed


@dataclass(slots=True)
class Finding:
    fit: Fit
    rejected: list[int] = field(default_factory=list)
    ambiguous: list[int] = field(default_factory=list)
    keeps_bad_data: bool = False
    rivals: dict[int, tuple[int, ...]] = field(default_factory=dict)
    readings: Readings | None = None  # those that were fitted


@dataclass(frozen=True, slots=True)
class _Explanation:
    score: float  # the fall of J, less the cost of the removals
    measurements: tuple[int, ...]  # worst first


@dataclass(frozen=True, slots=True)
class _Trial:
    """The estimate without an explanation's measurements."""

    explanation: _Explanation
    stage: Stage
    cost: float  # what is left of J, and the cost of the removals
    blinds: bool  # some state cannot be seen without them
    implausibility: float


def _best_of(trials: list[_Trial]) -> list[_Explanation]:
    """Those that tie for the best. First is one that can be removed, and leaves the likelier grid."""
    stage, cost = min((trial.stage, trial.cost) for trial in trials)
    tied = [trial for trial in trials if trial.stage is stage and trial.cost <= cost * (1 + 1e-6) + _TIE]
    tied.sort(key=lambda trial: (trial.blinds, trial.cost + trial.implausibility))
    return [trial.explanation for trial in tied]


def find_suspects(
    fitter: Fitter, readings: Readings, fit: Fit, limits: Limits, floors: Floats, gains: Floats, suspect: Flags
) -> bool:
    """Whether there are any. Rough variances serve, unless their rounding could change the order of the worst."""
    rows = fitter.rows.first_row, readings.z, fit.fitted, fit.scale, fitter.norms
    verdicts = limits.gains, limits.component, floors, gains, suspect
    if rough := fit.solver.rough_variances():
        variances, doubt = rough
        if not screen(*rows, variances, *verdicts):
            return False
        worst = np.flatnonzero(gains > gains.max() / 4).astype(np.int32)
        if len(worst) <= _MOST_SHARPENED:
            fit.solver.rough_variances(worst)
            suspects = screen(*rows, variances, *verdicts)
            if (gains[worst] * doubt[worst] <= (1 + 1e-7 * gains[worst]) * variances[rows[0][worst], 0]).all():
                return suspects > 0
    return screen(*rows, fit.solver.residual_variances(), *verdicts) > 0


class Screening:
    """The removal of bad data. It keeps nothing from one frame to the next."""

    may_remove: Callable[[int], bool] | None = None
    """Asked before each removal, with the number of fits that would then be left to do."""

    def __init__(self, fitter: Fitter, limits: Limits) -> None:
        self._fitter, self._limits, self._rows = fitter, limits, fitter.rows
        self._least_gain = limits.cost(1)
        self._sites = fitter.method.sites
        self._widths = np.diff(self._rows.first_row).tolist()
        self._at_site: dict[int, list[int]] = defaultdict(list)
        for measurement, site in enumerate(self._sites):
            self._at_site[site].append(measurement)
        count = self._rows.measurements
        self._floors, self._gains, self._suspect = np.zeros(count), np.zeros(count), np.zeros(count, np.bool_)

    def clean(self, readings: Readings, most: int) -> Finding:
        """The fit without the bad data, of which it removes `most` at most."""
        removed: list[int] = []
        rivals: dict[int, list[int]] = {}
        fit = self._fitter.fit(readings, removed, wary=most > 0)
        out_of_time = False
        while len(removed) < most and self._has_suspects(readings, fit):
            if out_of_time := self.may_remove is not None and not self.may_remove(len(removed) + _FITS_A_REMOVAL):
                break
            worst, rivals[worst] = self._choose(readings, fit, removed)
            removed.append(worst)
            fit = self._fitter.fit(readings, removed, wary=len(removed) < most)
        if fit.stage is not Stage.SOLVED and len(removed) < most:
            fit = self._fitter.fit(readings, removed, wary=False)
        if not removed:
            return Finding(fit, keeps_bad_data=out_of_time, readings=readings)
        fit = self._readmit_cleared(readings, fit, removed)
        doubted = {rival for measurement in removed for rival in (measurement, *rivals[measurement])}
        bad = len(removed)
        fit = self._readmit_critical(readings, fit, removed)
        kept_rivals = {each: tuple(sorted(set(rivals[each]).difference(removed))) for each in removed}
        keeps_bad_data = out_of_time or len(removed) < bad
        return Finding(fit, removed, sorted(doubted.difference(removed)), keeps_bad_data, kept_rivals, readings)

    def _has_suspects(self, readings: Readings, fit: Fit) -> bool:
        limits = self._limits
        if fit.objective <= self._least_gain:  # no gain exceeds J
            return False
        if self._fitter.rules_out_suspects(readings, fit, limits):
            return False
        return find_suspects(self._fitter, readings, fit, limits, self._floors, self._gains, self._suspect)

    def _choose(self, readings: Readings, fit: Fit, removed: list[int]) -> tuple[int, list[int]]:
        """The measurement to remove next, and those that could equally be wrong."""
        ranked = self._explanations(readings, fit, {self._sites[measurement] for measurement in removed})
        # A first step is linearised about the error, so its residuals give suspects but no sure order.
        slack = _TIE + (0.5 if fit.stage is Stage.FIRST_STEP else 1e-6) * abs(ranked[0].score)
        close = [each for each in ranked if each.score >= ranked[0].score - slack]
        if len(close) > 1:
            tied = _best_of([self._try(readings, fit, removed, each) for each in close[:_MOST_TRIALS]])
            close = tied + close[_MOST_TRIALS:] if len(tied) == _MOST_TRIALS else tied
        best, *others = close
        rivals = [each for other in others for each in other.measurements if each not in best.measurements]
        return best.measurements[0], rivals

    def _explanations(self, readings: Readings, fit: Fit, blamed: set[int]) -> list[_Explanation]:
        """Each suspect alone, and each suspect's site as a whole, best first."""
        flagged = np.flatnonzero(self._suspect)
        suspects = flagged[np.argsort(-self._gains[flagged], kind="stable")[:_MOST_SUSPECTS]].tolist()
        gains: dict[tuple[int, ...], float] = {(each,): float(self._gains[each]) for each in suspects}
        if not self._limits.passes(fit.objective - gains[(suspects[0],)], fit.view.degrees_of_freedom):
            residuals = (readings.z - fit.fitted) * fit.scale
            for site in list(dict.fromkeys(self._sites[each] for each in suspects))[:_MOST_SITES]:
                measurements, gain = self._rehearse(fit, residuals, site)
                if len(measurements) > 1:
                    gains[measurements] = gain
        found = [_Explanation(gain - self._cost(each, blamed), each) for each, gain in gains.items()]
        return sorted(found, key=lambda each: -each.score)

    def _rehearse(self, fit: Fit, residuals: Floats, site: int) -> tuple[tuple[int, ...], float]:
        first_row = self._rows.first_row
        members = [each for each in self._at_site[site] if fit.used[first_row[each]]]
        if len(members) < 2:
            return (), 0.0
        rows = [row for each in members for row in range(first_row[each], first_row[each + 1])]
        order, gains = np.empty(len(members), np.int32), np.zeros(len(members))
        count = rehearse(
            np.cumsum([0, *(self._widths[each] for each in members)], dtype=np.int32), residuals[rows],
            fit.solver.residual_covariance(rows), self._floors[members], self._limits.gains,
            self._limits.component, order, gains,
        )  # fmt: skip
        return tuple(members[each] for each in order[:count]), float(gains.sum())

    def _cost(self, measurements: tuple[int, ...], blamed: set[int]) -> float:
        cost = sum(self._limits.cost(self._widths[each]) for each in measurements)
        return cost + (self._sites[measurements[0]] not in blamed) * _NEW_SITE

    def _try(self, readings: Readings, fit: Fit, removed: list[int], explanation: _Explanation) -> _Trial:
        trial = self._fitter.fit(readings, [*removed, *explanation.measurements], wary=True)
        blamed = {self._sites[measurement] for measurement in removed}
        cost = trial.objective + self._cost(explanation.measurements, blamed)
        with_them = trial.used.copy()
        for measurement in explanation.measurements:
            with_them[self._rows.of(measurement)] = fit.used[self._rows.of(measurement)]
        blinds = self._fitter.observability.view(with_them).rank > trial.view.rank
        oddness = self._fitter.method.implausibility(trial.x)
        return _Trial(explanation, trial.stage, cost if math.isfinite(cost) else math.inf, blinds, oddness)

    def _readmit_cleared(self, readings: Readings, fit: Fit, removed: list[int]) -> Fit:
        """Take back what only looked wrong beside errors that were removed after it."""
        for measurement in removed[:-1]:
            rest = [each for each in removed if each != measurement]
            trial = self._fitter.fit(readings, rest, wary=True)
            cost = self._limits.cost(self._widths[measurement])
            if trial.stage is Stage.SOLVED and trial.objective <= fit.objective + cost:
                fit, removed[:] = trial, rest
        return fit

    def _readmit_critical(self, readings: Readings, fit: Fit, removed: list[int]) -> Fit:
        """Take back, wrong as it is, whatever a state cannot be seen without."""
        if fit.view.complete:
            return fit
        used, rank, before = fit.used, fit.view.rank, len(removed)
        for measurement in removed[::-1]:
            with_it = used.copy()
            with_it[self._rows.of(measurement)] = True
            if (higher := self._fitter.observability.view(with_it).rank) > rank:
                used, rank = with_it, higher
                removed.remove(measurement)
        return fit if len(removed) == before else self._fitter.fit(readings, removed, wary=False)
