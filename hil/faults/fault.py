"""What every kind of fault has: a device, a time window, and an effect on the readings within it."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.reading import Reading
from hil.errors import InputError
from hil.inputs.tables import Table
from hil.inputs.units import Elapsed, Span
from hil.loop.alarms import AlarmKind
from hil.loop.channels import Feed

Effect = Callable[[Reading, Reading | None], list[Reading]]
"""Takes a reading and the one before it. A result with a later arrival time is held back until then."""


class Fault(Table):
    found_by: ClassVar[frozenset[AlarmKind]]

    kind: str
    device: str
    start_ns: Elapsed = Field(0, alias="start")
    end_ns: Span | None = Field(None, alias="end")

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.end_ns is not None and self.end_ns <= self.start_ns:
            raise InputError("its end must come after its start")
        return self

    def is_active(self, elapsed_ns: int) -> bool:
        return self.start_ns <= elapsed_ns and (self.end_ns is None or elapsed_ns < self.end_ns)

    def target_channel(self) -> str | None:
        return None

    @abstractmethod
    def effect(self, feed: Feed, rng: np.random.Generator) -> Effect:
        """Raises InputError if the fault does not suit the device."""
