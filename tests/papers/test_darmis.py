from dataclasses import replace

from hil.grid.file import load_grid
from hil.papers import darmis


def mismatches():
    return [figure for figure in darmis.figures() if not figure.holds]


def test_tables_iii_and_iv_hold():
    assert mismatches() == []


def test_the_printed_turns_ratio_does_not_give_table_iii(monkeypatch):
    grid = load_grid("six-bus-lcc")
    rectifier, inverter = grid.lccs
    printed = replace(grid, lccs=(rectifier, replace(inverter, ratio=inverter.ratio * 0.225 / 0.2209)))
    monkeypatch.setattr(darmis, "load_grid", lambda name: printed)
    assert any(figure.paper.startswith("gamma:inverter") for figure in mismatches())


def test_errors_too_small_to_find_do_not_give_table_iv(monkeypatch):
    errors, residuals = darmis.TABLE_IV[0]
    monkeypatch.setattr(darmis, "TABLE_IV", [(dict.fromkeys(errors, 2), residuals)])
    studies = [figure.study for figure in mismatches()]
    assert "Table IV, case 1: removed first" in studies
    assert "Table IV, case 1, cycle 1: residual of I:1:2" in studies
