"""The truth of a replay: the recorded run's plant, built again from the record alone."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from hil.results.record import Record
from hil.rig.rig import Rig


def with_recorded_trajectory(rig: Rig, record: Record, cleanup: ExitStack) -> Rig:
    """The path that the rig names is on another computer, or is someone else's choice, and is never read."""
    if rig.settings.plant.trajectory is None:
        return rig
    path = None
    if rig.has_plant:
        ((data,),) = record.rows("SELECT data FROM files WHERE name = 'trajectory'")
        path = Path(cleanup.enter_context(TemporaryDirectory()), "trajectory.csv")
        path.write_bytes(data)
    plant = rig.settings.plant.model_copy(update={"trajectory": path})
    return replace(rig, settings=rig.settings.model_copy(update={"plant": plant}))
