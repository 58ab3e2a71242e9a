"""A fault of the bench itself, to prove the deadline log."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from hil.errors import InputError
from hil.faults.dice import Dice
from hil.faults.fault import Fault
from hil.inputs.units import Span
from hil.loop.clock import Clock

_LONGEST_NS = 10 * 10**9


class SlowEstimator(Fault):
    found_by = frozenset()  # it shows as misses, with the cause `slow-estimator`
    on_bench = True

    kind: Literal["slow-estimator"]
    delay_ns: Span = Field(alias="delay")

    @model_validator(mode="after")
    def _check_delay(self) -> Self:
        if self.delay_ns > _LONGEST_NS:
            raise InputError("its delay may be 10 s at most, since the bench does nothing else meanwhile")
        return self


class Brake:
    """Spends the processor time that a rig's slow-estimator faults add to an estimate."""

    def __init__(self, faults: Sequence[Fault], clock: Clock, start_ns: int, seed: int) -> None:
        self._faults: list[tuple[SlowEstimator, Dice]] = []
        self._clock = clock
        self._start_ns = start_ns
        self._seed = seed
        for fault in faults:
            self.add(fault)

    def add(self, fault: Fault) -> None:
        if isinstance(fault, SlowEstimator):
            self._faults.append((fault, Dice(fault, self._seed)))

    def apply(self, instant_ns: int) -> None:
        elapsed_ns = instant_ns - self._start_ns
        for fault, dice in self._faults:
            if fault.is_active(elapsed_ns) and dice.at(elapsed_ns).random() < fault.probability:
                self._clock.work(fault.delay_ns)
