from dataclasses import replace

import numpy as np

from hil.estimation import make_estimator
from hil.papers import li_2014


def mismatches():
    return [figure.study for figure in li_2014.figures() if figure.holds is False]


def test_every_study_holds_on_states_that_are_the_plants(monkeypatch):
    rounded, changes = li_2014._to_rounding, []

    def watched(grid, state):
        exact = rounded(grid, state)
        changes.append(np.abs(exact.vector() - state.vector()).max())
        return exact

    monkeypatch.setattr(li_2014, "_to_rounding", watched)
    assert mismatches() == []
    assert max(changes) < 1e-8


def test_an_estimator_without_the_papers_factor_of_0_995_misses_the_dc_states(monkeypatch):
    def without_factor(method, grid, *arguments, **options):
        lccs = tuple(replace(converter, factor=1.0) for converter in grid.lccs)
        return make_estimator(method, replace(grid, lccs=lccs), *arguments, **options)

    monkeypatch.setattr(li_2014, "make_estimator", without_factor)
    monkeypatch.setattr(li_2014, "FRAMES", li_2014.STEP_FRAME + 2)
    studies = mismatches()
    assert "IV-B, nine buses with a link: DC states before the step" in studies
    assert "IV-A, nine buses: AC states through the step" not in studies
