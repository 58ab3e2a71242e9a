"""Random numbers that depend only on the fault and on the frame's time."""

import numpy as np

from hil.faults.fault import ROUNDING_NS, Fault

_TICK_NS = 50_000  # half the shortest period


class Dice:
    """A counter-based generator, set afresh for each frame: frames that another fault loses cannot shift its draws."""

    def __init__(self, fault: Fault, rig_seed: int, twins_before: int = 0) -> None:
        """Faults of one identity would draw alike, so those without a seed of their own are told apart by order."""
        keys = fault.random_stream(rig_seed).integers(2**63, size=1 + twins_before * (fault.seed is None))
        self._bits = np.random.Philox(key=int(keys[-1]))
        self._state = self._bits.state
        self._rng = np.random.Generator(self._bits)

    def at(self, elapsed_ns: int) -> np.random.Generator:
        self._state["state"]["counter"][1] = (elapsed_ns + ROUNDING_NS) // _TICK_NS
        self._bits.state = self._state
        return self._rng
