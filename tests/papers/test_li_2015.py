from hil.papers import li_2015


def mismatches():
    return [figure.study for figure in li_2015.figures() if figure.holds is False]


def test_every_figure_holds():
    assert mismatches() == []


def test_the_dc_states_are_lost_with_the_currents_at_the_boundary(monkeypatch):
    monkeypatch.setattr(li_2015, "BOUNDARY_PMUS", ("V:3", "V:4"))
    assert [figure.holds for figure in li_2015._no_dc_measurement()] == [False, False]
