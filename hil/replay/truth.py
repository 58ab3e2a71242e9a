"""The truth of a replay: the recorded run's plant, if it can be built again."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from firmware_sim.interface import Signal
from hil.bench.emulators import Stage
from hil.loop.channels import Feed, Measurement
from hil.plant.trajectory_file import fingerprint
from hil.rig.rig import Rig


class _Plantless(Stage):
    def truth(self, feed: Feed, measurement: Measurement) -> Signal | None:
        return None if feed.on_grid else super().truth(feed, measurement)


def stage_of(rig: Rig, facts: dict[str, Any]) -> Stage:
    if rig.settings.plant.trajectory is None or not rig.has_plant:
        stage = Stage(rig)
    elif (recorded := facts.get("trajectory")) and fingerprint(Path(recorded["path"])) == recorded:
        plant = rig.settings.plant.model_copy(update={"trajectory": Path(recorded["path"])})
        stage = Stage(replace(rig, settings=rig.settings.model_copy(update={"plant": plant})))
    else:
        stage = _Plantless(replace(rig, grid=None))
        name = rig.settings.plant.trajectory.name
        stage.warnings.append(f"The plant's trajectory, {name}, is gone or has changed, so there is no truth.")
    stage.start_ns = facts["timing"]["start_ns"]
    return stage
