"""Decide which clocks are wrong: weigh them against gross errors, against each other and against the reference."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from functools import partial

from hil.estimation.bad_data import Finding, Screening
from hil.estimation.clocks.alignment import Account, Alignment, Frame, Turns
from hil.estimation.clocks.information import TIE, Information
from hil.estimation.clocks.pursuit import pursue
from hil.estimation.compiled import Complexes
from hil.estimation.fit import Stage

_SAME = 5.0  # σ within which two clocks are of one camp
_SPARE_REMOVALS = 2  # for an explanation by bad data to match one clock; more would cost more than it does
_MOST_REMOVALS = 24  # in an explanation that is only tried
_EAGER_FRAMES, _REST_FRAMES = 3, 25
_PATTERNS_KEPT = 4  # of missing measurements


@dataclass(slots=True)
class Verdict:
    account: Account
    disputed: dict[int, set[int]] = field(default_factory=dict)  # clocks that are turned on a guess, and their rivals
    tracked: dict[int, tuple[float, float]] = field(default_factory=dict)  # turns from the reference, and their σ


class ClockSearch:
    """It looks only at frames that fail the estimator's tests, so it costs a clean frame nothing, and adds no false
    alarm. The clocks that it finds are tried first in the next frame."""

    def __init__(self, alignment: Alignment) -> None:
        self._alignment, self._clocks, self._limits = alignment, alignment.clocks, alignment.limits
        clocks = self._clocks
        self._trusted = {clocks.unnamed, clocks.reference}
        self._tracked = [] if clocks.reference is None else sorted(clocks.beside(clocks.reference) - self._trusted)
        self._tracking: deque[Information] = deque(maxlen=_PATTERNS_KEPT)  # the latest used comes last
        self._known: Turns = {}
        self._removed: list[int] = []
        self._screening = Screening(alignment.fitter, alignment.limits)  # with no deadline, which would bias a trial
        self._dismissed: tuple[set[int], int] | None = None  # the suspects of a search in vain, and the frames since

    def judge(self, frame: Frame) -> Verdict:
        account = self._alignment.account(frame, self._known, self._removed)
        doubts: dict[int, set[int]] = {}
        if not (frame.most and self._is_troubled(account)):
            self._dismissed = None
        elif self._deserves_search(account.finding):
            trying = replace(frame, most=min(frame.most, _MOST_REMOVALS), clean=partial(self._try, frame))
            found, doubts = self._search(trying, account)
            if found is not account and (found.turns or account.turns):
                account, self._dismissed = found, None
        verdict = Verdict(account)
        if self._tracked:
            self._track(frame, verdict)
        account = verdict.account
        if account.turns:
            verdict.disputed = self._disputes(account) | {k: doubts[k] for k in doubts if k in account.turns}
        if account.turns or self._known:
            self._known = {clock: turn for clock, turn in account.turns.items() if clock not in doubts}
            self._removed = list(account.finding.rejected)
        return verdict

    def _is_troubled(self, account: Account) -> bool:
        finding, fit = account.finding, account.finding.fit
        if fit.stage is not Stage.SOLVED or not self._limits.passes(fit.objective, fit.view.degrees_of_freedom):
            return True
        return any(each in self._clocks.of_measurement for each in (*finding.rejected, *finding.ambiguous))

    def _deserves_search(self, finding: Finding) -> bool:
        """Lasting bad data, or more of it than there is time for, gets a rest between searches."""
        suspects, frames = {*finding.rejected, *finding.ambiguous}, 0
        is_out_of_time = finding.keeps_bad_data and not finding.ambiguous
        if self._dismissed is not None and (is_out_of_time or suspects == self._dismissed[0]):
            frames = self._dismissed[1] + 1
        self._dismissed = suspects, frames
        return frames < _EAGER_FRAMES or frames % _REST_FRAMES == 0

    def _try(self, frame: Frame, values: Complexes, most: int) -> Finding:
        return self._screening.clean(self._alignment.fitter.read(values, frame.sigma), most)

    def _search(self, frame: Frame, before: Account) -> tuple[Account, dict[int, set[int]]]:
        """The best account, and those of its clocks that another device's channel could stand in for."""
        turns, removed = pursue(self._alignment, frame, before.turns)
        if not turns or (turns.keys() == before.turns.keys() and set(removed) == set(before.finding.rejected)):
            return before, {}
        best, doubts = self._alignment.account(frame, turns, removed), {}
        for clock in [each for each in turns if each not in before.turns]:
            if clock in best.turns and self._margin(before, best) > -TIE:
                best, rivals = self._against_bad_data(frame, best, clock)
                if rivals:
                    doubts[clock] = rivals
        return (self._anchored(frame, best), doubts) if self._margin(before, best) > -TIE else (before, {})

    def _against_bad_data(self, frame: Frame, account: Account, clock: int) -> tuple[Account, set[int]]:
        """The better account, with this clock or without; and the clocks of the channels that tie with it."""
        others, rejected = {k: turn for k, turn in account.turns.items() if k != clock}, account.finding.rejected
        owner = self._clocks.of_measurement
        most = min(frame.most, len(rejected) + _SPARE_REMOVALS)
        without = Account(others, frame.clean(self._clocks.turned_back(frame.values, others), most))
        margin = self._margin(without, account)
        blamed = [owner.get(each, self._clocks.unnamed) for each in without.finding.rejected if each not in rejected]
        if margin > -TIE:
            if margin > TIE + self._limits.cost(2) - self._limits.cost(1) or not blamed:
                return account, set()
            if clock in (self._clocks.reference, *self._tracked) or clock in self._disputes(account):
                return account, set()
            if blamed != [clock]:  # one phasor cannot tell a wrong clock from a wrong transformer, but two can
                return account, set(blamed) - {clock}
        return self._alignment.account(frame, others, without.finding.rejected), set()

    def _margin(self, worse: Account, better: Account) -> float:
        """By how much J, with the cost of what each account assumes, favours the second."""
        stages = worse.finding.fit.stage - better.finding.fit.stage
        return math.copysign(math.inf, stages) if stages else self._cost(worse) - self._cost(better)

    def _cost(self, account: Account) -> float:
        limits, widths = self._limits, (1 + (each in self._clocks.of_measurement) for each in account.finding.rejected)
        return account.finding.fit.objective + limits.cost(1) * len(account.turns) + sum(map(limits.cost, widths))

    def _anchored(self, frame: Frame, account: Account) -> Account:
        """Turning a whole island changes no residual. It keeps the time of the reference, else of its largest camp."""
        anchor = self._clocks.reference
        if anchor not in account.turns:
            anchor = next((k for k, (camp, rest) in self._camps(account).items() if len(camp) > len(rest)), None)
        if anchor is None:
            return account
        turns = dict(account.turns)
        shift_rad = turns.pop(anchor)
        for clock in sorted(self._clocks.beside(anchor) - self._trusted):
            turns[clock] = turns.get(clock, 0.0) - shift_rad
        return self._alignment.account(frame, turns, account.finding.rejected)

    def _camps(self, account: Account) -> dict[int, tuple[set[int], set[int]]]:
        """For each turned clock that lacks a clear majority against it: those that agree with it, and the unturned."""
        turns, information, found = account.turns, account.information, {}
        if information is None:
            return {}
        sigmas = dict(zip(turns, information.sigmas_rad, strict=True))
        for (clock, turn), linked in zip(turns.items(), information.linked, strict=True):
            if len(linked) <= 2 * len(turns) and linked.isdisjoint(self._trusted):
                apart = {k: abs(math.remainder(turns[k] - turn, math.tau)) for k in linked & turns.keys()}
                camp = {k for k in apart if apart[k] < _SAME * math.hypot(sigmas[k], sigmas[clock])}
                if len(camp) >= len(rest := linked - turns.keys()):
                    found[clock] = camp, rest
        return found

    def _disputes(self, account: Account) -> dict[int, set[int]]:
        assert account.information is not None
        disputed = {clock: rest for clock, (_, rest) in self._camps(account).items()}
        for place, (clock, turn) in enumerate(account.turns.items()):
            if account.information.may_have_rivals(place, turn):
                pull = self._alignment.sums(account.readings, account.finding.fit).pull
                if rivals := account.information.rivals(place, turn, pull):
                    disputed.setdefault(clock, set()).update(rivals)
        return disputed

    def _track(self, frame: Frame, verdict: Verdict) -> None:
        """Free every clock of the reference's island at once. Only a significant turn is taken out of the readings."""
        alignment, account = self._alignment, verdict.account
        readings, fit = account.readings, account.finding.fit
        if fit.stage is not Stage.SOLVED:
            return
        sums = alignment.sums(readings, fit)
        tracking = next(
            (each for each in reversed(self._tracking) if each.serves(fit, sums.weights, self._tracked)), None
        )
        if tracking is None:
            latest = alignment.fitter.fit(readings, account.finding.rejected, wary=False)
            direction = alignment.direction(readings, latest)
            tracking = Information(self._clocks, latest, direction, sums.weights, self._tracked)
        else:
            self._tracking.remove(tracking)
        self._tracking.append(tracking)
        steps_rad, _ = tracking.step(sums.pull)
        limit, missed = math.sqrt(self._limits.cost(1)), {}
        for clock, step_rad, sigma_rad in zip(self._tracked, steps_rad, tracking.sigmas_rad, strict=True):
            if sigma_rad < math.inf:
                verdict.tracked[clock] = account.turns.get(clock, 0.0) + step_rad, sigma_rad
                if clock not in account.turns and abs(step_rad) > limit * sigma_rad:
                    missed[clock] = step_rad
        if missed and not self._is_troubled(account):
            verdict.account = alignment.account(frame, account.turns | missed, account.finding.rejected)
