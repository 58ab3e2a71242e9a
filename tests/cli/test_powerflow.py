import json

import pytest

from hil.inputs.bundled import GRIDS
from tests.bench.runs import command


def test_the_table_shows_the_link_of_the_six_bus_grid():
    done = command("powerflow", "six-bus-lcc")
    rows = {line.split()[0]: line.split()[1:] for line in done.stdout.splitlines() if line}
    assert done.returncode == 0
    assert rows["d3"] == ["1.0000", "220.00", "1"]
    assert rows["inverter"][:3] == ["3", "d3", "350.00"]
    assert rows["inverter"][-1] == "voltage"


def test_a_large_grid_is_shortened_and_its_passed_limits_are_named():
    shown = command("powerflow", "case118").stdout
    assert len(shown.splitlines()) < 40
    assert "10 of 118" in shown
    assert "passes 40.00 Mvar" in shown
    assert 'not enforced, at buses "19", "32", "34", "92", "103", "105"' in shown


def test_json_holds_every_value_and_converter(shared):
    results = json.loads(command("powerflow", str(shared / "cases/public/case5_acdc.m"), "--json").stdout)
    assert (results["converged"], results["rejected"]) == (True, [])
    assert results["values"]["V:1"] == pytest.approx([1.06, 0])
    assert [results["converters"]["c1"][key] for key in "pq"] == pytest.approx([-0.6, -0.4])


def test_no_solution_exits_1_and_still_prints_json(tmp_path):
    text = (GRIDS / "six-bus-lcc.toml").read_text("utf-8")
    (tmp_path / "heavy.toml").write_text(text.replace('"6", p = "100 MW"', '"6", p = "4000 MW"'), "utf-8")
    done = command("powerflow", "heavy.toml", "--json", cwd=tmp_path)
    results = json.loads(done.stdout)
    assert (done.returncode, results["converged"], results["values"]) == (1, False, {})
    assert results["error"].endswith(('at bus "3"', 'at bus "6"'))  # the two ends of the line that cannot carry it
    assert done.stderr == f"error: {results['error']}\n"
