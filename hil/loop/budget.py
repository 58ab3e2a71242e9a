"""How many bad measurements an instant has time to remove."""

from hil.loop.clock import Clock


class Budget:
    """Asked before each removal. After one refusal it refuses all, so `granted` is all that a replay needs."""

    __slots__ = ("_began_ns", "_clock", "_due_ns", "_grace_ns", "exhausted", "granted")

    def __init__(self, clock: Clock, due_ns: int, grace_ns: int) -> None:
        """An estimate that is late anyway may compute for `grace_ns` in all."""
        self._clock, self._due_ns, self._grace_ns = clock, due_ns, grace_ns
        self._began_ns = clock.working_ns()
        self.granted = 0
        self.exhausted = False

    def may_remove(self, fits: int) -> bool:
        """Whether so many more fits would end in time, if each takes as long as a round has so far."""
        spent_ns, left_ns = self._clock.working_ns() - self._began_ns, self._due_ns - self._clock.now_ns()
        if left_ns < 0:
            left_ns = self._grace_ns - spent_ns
        self.exhausted = self.exhausted or fits * spent_ns > left_ns * (self.granted + 1)
        self.granted += not self.exhausted
        return not self.exhausted
