"""One virtual run of a sweep, as a worker does it. It reads no rig or grid file, and writes nothing."""

import pickle
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.metadata import version
from typing import Any

from hil.bench.run import run_unkept
from hil.errors import BenchError
from hil.plant import Plant
from hil.rig.rig import Rig

Scores = dict[str, Any]
"""The part of a run's summary that a sweep keeps."""

_KEPT = ("verdict", "instants", "voltage_error_pu", "faults", "false_alarms")


@dataclass(frozen=True)
class Setup:
    """What the trials of one point share."""

    rig: Rig
    plant: Plant | None
    forecasts: dict[int, str] = field(default_factory=dict)  # filled by the first trial that needs each

    def packed(self) -> bytes:
        """Led by the version, since another one may not even unpickle it."""
        return f"{version('gridhil')} ".encode() + pickle.dumps(self)


def run_trial(packed: bytes, seed: int) -> Scores:
    setup = _unpacked(packed)
    rig = replace(setup.rig, settings=setup.rig.settings.model_copy(update={"seed": seed}))
    summary = run_unkept(rig, setup.plant, setup.forecasts)
    return {key: summary[key] for key in _KEPT}


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Setup:
    wanted, _, pickled = packed.partition(b" ")
    if wanted.decode() != (installed := version("gridhil")):
        raise BenchError(f"its worker has gridhil {installed}; install gridhil {wanted.decode()} there")
    setup: Setup = pickle.loads(pickled)
    return setup
