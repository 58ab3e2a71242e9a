"""How many bad measurements an instant has time to remove."""

from hil.loop.clock import Clock

_SAFETY = 1.5  # on the usual time from the last request to the result


class Budget:
    """Asked before each removal. After one refusal it refuses all, so `granted` is all that a replay needs."""

    def __init__(self, clock: Clock, period_ns: int) -> None:
        self._clock, self._period_ns = clock, period_ns
        self._finishing_ns = 0  # what has lately followed the last request: reviews, reweighting, other explanations
        self.open(0)

    def open(self, due_ns: int) -> None:
        self._due_ns = due_ns
        self._began_ns = self._asked_ns = self._clock.working_ns()
        self.granted, self.exhausted = 0, False

    def may_remove(self, fits: int) -> bool:
        """Whether so many more fits would end in time, if each takes as long as a round has so far."""
        if not self.exhausted:
            self._asked_ns = self._clock.working_ns()
            spent_ns, left_ns = self._asked_ns - self._began_ns, self._due_ns - self._clock.now_ns()
            if left_ns < 0:  # late anyway, so all that counts is to leave time for the next instant
                left_ns = self._period_ns // 2 - spent_ns
            round_ns = spent_ns / (self.granted + 1)
            # The worst value is worth a risk, or one slow instant would leave it in for those that follow.
            usual_ns = _SAFETY * self._finishing_ns + round_ns if self.granted else 0
            self.exhausted = max(fits * round_ns, usual_ns) > left_ns
            self.granted += not self.exhausted
        return not self.exhausted

    def close(self) -> None:
        if self.granted or self.exhausted:
            finishing_ns = min(self._clock.working_ns() - self._asked_ns, self._period_ns)
            self._finishing_ns += (finishing_ns - self._finishing_ns) // 4
