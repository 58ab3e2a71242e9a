from hil.papers import khalili_abur


def mismatches():
    return [figure.study for figure in khalili_abur.figures() if figure.holds is False]


def test_every_study_holds():
    assert mismatches() == []


def test_pmus_no_better_than_scada_do_not_give_table_ii(monkeypatch):
    monkeypatch.setattr(khalili_abur, "SYSTEMS", khalili_abur.SYSTEMS[1:2])
    monkeypatch.setattr(khalili_abur, "PMU_SIGMA", khalili_abur.POWER_SIGMA)
    assert "Table II, IEEE 118 with 4 PMUs: iterations" in mismatches()
