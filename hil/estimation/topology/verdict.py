"""Follow the breakers, and overrule the model where a branch explains a frame better than bad data does."""

import math
from collections.abc import Callable

import numpy as np

from hil.estimation.bad_data import Finding
from hil.estimation.compiled import Complexes, Floats
from hil.estimation.fit import Fit, Fitter, Readings, Stage
from hil.estimation.residuals import Limits
from hil.estimation.topology.breakers import Breakers
from hil.estimation.topology.switchboard import Model, Switchboard
from hil.estimation.topology.wiring import Wiring
from hil.grid.state import QuantityMap

Clean = Callable[[Readings], Finding]

# What an explanation costs, on the scale of J. An opening is dearer than one bad transformer, since a dead CT reads
# zero too, and cheaper than two. A closing is cheaper than one, since no error reads just what would flow.
_BAD_PLACE, _BAD_READING, _OPENING, _CLOSING = 30.0, 2.0, 45.0, 15.0
_TIE = 9.0
_MOST_TRIALS = 4
_MOST_BRANCHES = 3  # found in one frame
_MOST_SUSPECTS = 8  # among the measurements kept
_RETRY_FRAMES = 25


class Topology:
    def __init__(self, measured: QuantityMap, fitter: Fitter, limits: Limits) -> None:
        self._fitter, self._limits, self._usual = fitter, limits, measured.grid.ac.closed
        self._breakers, self._wiring = Breakers(measured), Wiring(measured)
        self._board = Switchboard(measured, fitter, self._wiring)
        self._overruled: frozenset[int] = frozenset()  # branches held to be otherwise than reported
        self._rivals: dict[int, list[int]] = {}
        self._acquitted: set[int] = set()  # the branches tried in vain,
        self._case: object = None  # on this topology and with these measurements rejected
        self._frames_to_retry = 0

    @property
    def model(self) -> Model:
        """That of the latest frame."""
        return self._board.model

    def hear(self, values: Complexes) -> bool:
        """Whether the breakers say anything new."""
        before = self._breakers.flipped
        self._breakers.hear(values)
        if self._breakers.flipped is not before:
            self._overruled -= before ^ self._breakers.flipped
            self._select(self._overruled)
        return self._breakers.flipped is not before

    def explain(self, values: Complexes, sigma: Floats, clean: Clean) -> Finding:
        """What `clean` finds on the likeliest topology. It is called again on each that deserves it."""
        finding = clean(self._fitter.read(values, sigma))
        for _ in range(_MOST_BRANCHES):
            if not finding.rejected and self._fits(finding.fit):
                self._frames_to_retry = 0
                break
            better = self._challenge(finding, values, sigma, clean)
            if better is None:
                break
            finding = better
        return finding

    def is_beyond_doubt(self, position: int, values: Complexes, sigma: Floats) -> bool:
        """Whether no branch could be why that one reading is off."""
        return not self._wiring.in_doubt([position], self._board.flipped, values, sigma)

    def contradicted(self) -> dict[str, str]:
        """The statuses overruled in the latest frame, by name, and how."""
        found: dict[str, str] = {}
        for branch in sorted(self._overruled):
            closed = self._is_closed(branch)
            channels = self._breakers.saying(branch, closed=not closed)
            text = f"the measurements show this branch {'closed' if closed else 'open'}, though "
            text += f"{'its status says' if channels else 'the grid has it'} {'open' if closed else 'closed'}"
            if rivals := self._rivals[branch]:
                text += f"; it may as well be {' or '.join(map(self._breakers.name, rivals))}"
            found |= dict.fromkeys(channels or [self._breakers.name(branch)], text)
        return found

    def _challenge(self, finding: Finding, values: Complexes, sigma: Floats, clean: Clean) -> Finding | None:
        """The finding with one more branch overruled, or one fewer, if that costs less."""
        held, doubted = self._overruled, self._doubted(finding, values, sigma)
        if not doubted:
            return None
        cost, misfits = self._cost(finding), {}
        for branch in doubted:
            self._select(held ^ {branch})
            misfits[branch] = self._misfit(values, sigma)
        best = min(misfits, key=misfits.__getitem__)
        self._select(held)
        # Only a branch that helps before anything is removed is worth a second search for bad data.
        if misfits[best] < self._misfit(values, sigma):
            self._select(held ^ {best})
            trial = clean(self._fitter.read(values, sigma))
            # Beside bad data that there was no time to remove, only a whole explanation is a better one.
            if self._cost(trial) < cost and not (finding.keeps_bad_data and trial.keeps_bad_data):
                self._rivals[best] = [each for each in doubted if each != best and misfits[each] < misfits[best] + _TIE]
                return trial
            self._select(held)
        self._acquitted.update(doubted)
        return None

    def _doubted(self, finding: Finding, values: Complexes, sigma: Floats) -> list[int]:
        """Lasting bad data would put the same branches on trial in every frame, so they get a rest."""
        self._frames_to_retry -= 1
        case = self._board.flipped, set(finding.rejected)
        if self._frames_to_retry < 0 or case != self._case:
            self._acquitted, self._case, self._frames_to_retry = set(), case, _RETRY_FRAMES
        suspects = [*finding.rejected, *finding.ambiguous]
        if not self._fits(finding.fit):
            suspects += self._worst_kept(finding.fit, values, sigma)
        positions = self._fitter.method.positions(dict.fromkeys(suspects))
        doubted = self._wiring.in_doubt(positions, self._board.flipped, values, sigma)
        return [branch for branch in doubted if branch not in self._acquitted][:_MOST_TRIALS]

    def _worst_kept(self, fit: Fit, values: Complexes, sigma: Floats) -> list[int]:
        weights = fit.scale[self._fitter.rows.first_row[: len(values)]]
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(np.abs(values - self._fitter.method.fitted(fit)) * weights)
        return [k for k in np.argsort(-errors)[:_MOST_SUSPECTS].tolist() if errors[k] > 3]

    def _misfit(self, values: Complexes, sigma: Floats) -> float:
        """J with every measurement, and the cost of the topology."""
        objective = self._fitter.fit(self._fitter.read(values, sigma), [], wary=False).objective
        return objective + self._cost_of_overruling() if math.isfinite(objective) else math.inf

    def _cost(self, finding: Finding) -> float:
        if finding.fit.stage is not Stage.SOLVED or not math.isfinite(finding.fit.objective):
            return math.inf
        bad = self._fitter.method.positions(finding.rejected)
        removals = _BAD_PLACE * len(self._wiring.places(bad)) + _BAD_READING * len(bad)
        return finding.fit.objective + removals + self._cost_of_overruling()

    def _cost_of_overruling(self) -> float:
        return sum(_CLOSING if self._is_closed(branch) else _OPENING for branch in self._overruled)

    def _fits(self, fit: Fit) -> bool:
        return fit.stage is Stage.SOLVED and self._limits.passes(fit.objective, fit.view.degrees_of_freedom)

    def _is_closed(self, branch: int) -> bool:
        return bool(self._usual[branch]) != (branch in self._board.flipped)

    def _select(self, overruled: frozenset[int]) -> None:
        self._overruled = overruled
        self._board.select(self._breakers.flipped ^ overruled)
