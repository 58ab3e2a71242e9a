import csv
from dataclasses import replace

import pytest

import hil
from hil.grid.powerflow import solve_power_flow
from hil.papers import ayiad, ayiad_b4, ayiad_tables
from hil.papers.cells import cells_of


def mismatches(figures):
    return [figure for figure in figures if not figure.holds]


def rows(shared, path):
    return list(csv.DictReader((shared / "cases" / path).read_text().splitlines()))


def test_every_figure_holds():
    assert mismatches(ayiad.figures()) == []


def test_lossless_converters_spoil_the_coupled_modes_alone(monkeypatch):
    grid = hil.load_grid("ayiad-444")
    lossless = replace(grid, vscs=tuple(replace(vsc, loss_a=0.0) for vsc in grid.vscs))
    monkeypatch.setattr(ayiad, "load_grid", lambda name: lossless)
    studies = {figure.study.partition(":")[0] for figure in mismatches(ayiad.published_draw())}
    assert {"Table 3, power coupling", "Table 3, unified", "Table A3, unified"} <= studies
    assert not any("decentralised" in study for study in studies)


def test_ten_times_the_noise_leaves_the_papers_draw_outside_ours(monkeypatch):
    monkeypatch.setattr(ayiad_tables, "NOISE", 0.3)
    monkeypatch.setattr(ayiad_b4, "DRAWS", 30)
    assert any("AC angle" in figure.study for figure in mismatches(ayiad_b4.figures()))


def test_the_tables_agree_with_a_separate_transcription(shared):
    for table, file in ((ayiad_tables.TABLE_2, "2_dc"), (ayiad_tables.TABLE_3, "3_ac")):
        assert [(noisy, *estimates) for _, noisy, estimates in table.values()] == [
            tuple(float(row[key]) for key in ("noisy", "est_T1", "est_T2", "est_T3"))
            for row in rows(shared, f"ayiad-444/paper_table{file}_measurements.csv")
        ]
    for mode, table in enumerate(ayiad_tables.TABLES_A1_TO_A3, 1):
        states = rows(shared, f"ayiad-444/paper_tableA{mode}_ac_states_T{mode}.csv")
        assert table == tuple(tuple(float(row[key]) for row in states) for key in ("vm_est", "va_est_rad"))


def test_the_b4_placement_has_the_counts_of_table_6_and_the_values_of_an_outside_solution(shared):
    grid = hil.load_grid("cigre-b4")
    values = cells_of(grid, solve_power_flow(grid).state, ayiad_b4.VARIANCES)
    theirs = [row for row in rows(shared, "ayiad-b4/measurements_ASSUMED.csv") if row["kind"] != "power_constraint"]
    assert len(values) + len(grid.vscs) == 109
    for variance in set(ayiad_b4.VARIANCES.values()):
        ours = sorted(values[name] for name, each in ayiad_b4.VARIANCES.items() if each == variance)
        expected = sorted(float(row["true"]) for row in theirs if float(row["variance"]) == variance)
        assert ours == pytest.approx(expected, abs=1e-6)


def test_the_rig_follows_the_order_and_blames_the_wrong_channel_alone(tmp_path):
    result = hil.run("ayiad", virtual=True, out=tmp_path / "run")
    assert result.passed
    assert [(alarm["kind"], alarm["device"], alarm["channel"]) for alarm in result.summary["alarms"]] == [
        ("bad-data", "inverter", "30009")
    ]
    assert [fault["detected"] for fault in result.summary["faults"]] == [True]
