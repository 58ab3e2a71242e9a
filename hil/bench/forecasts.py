"""Asks the survey, after a run, whether the faults that were missed could have been detected."""

from hil.bench.emulators import Stage
from hil.results.record import Record
from hil.results.scoring import Scorecard
from hil.rig.rig import Rig


def record_forecasts(record: Record, rig: Rig, stage: Stage, known: dict[int, str]) -> None:
    """`known` holds the answers so far, by place in `rig.faults`, and gains the new ones."""
    if not rig.estimates or not rig.faults or rig.has_own_method:
        return
    missed = [index for index, score in enumerate(Scorecard(record, rig).faults()) if score["detected"] is False]
    if new := [index for index in missed if index not in known]:
        from hil.bench.survey import Survey  # numba is slow to import

        survey = Survey(rig, stage.plant.state(-1) if stage.plant else None)
        known |= {index: survey.outcome(rig.faults[index]) for index in new}
    if missed:
        record.add_fact("forecasts", {str(index): known[index] for index in missed})
