import json
import shutil
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from typer.testing import CliRunner

import hil
from hil.cli.main import app
from hil.errors import InputError
from hil.report import run_report, thinning
from hil.report.data import run_data
from hil.report.layout import lay_out
from hil.report.thinning import extremes
from hil.results.record import Record
from hil.results.stored import open_run


def data_of(result, **options):
    with open_run(result.folder) as run:
        return run_data(run, **options)


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


def test_the_quantities_that_faults_name_come_first_and_show_the_faults_size(faulty_run, hostile):
    quantities = data_of(faulty_run)["quantities"]
    skewed, gross = quantities[0], next(each for each in quantities[:3] if each["device"] == hostile)
    assert (skewed["device"], skewed["angle_against"]) == ("pmu5", "true")
    assert skewed["angle_deg"]["measured"][15] == pytest.approx(-360 * 50 * 400e-6, abs=0.2)
    assert skewed["angle_deg"]["estimated"][15] == pytest.approx(0, abs=0.2)
    value = gross["value"]
    assert value["measured"][30] / value["true"][30] == pytest.approx(1.05, abs=0.005)
    assert value["estimated"][30] == pytest.approx(value["true"][30], abs=0.003)


def test_a_gridless_rig_shows_volts_against_its_reference(gridless_run):
    data = data_of(gridless_run)
    voltage = data["quantities"][0]
    assert (data["diagram"], voltage["unit"], voltage["value"]["estimated"]) == (None, "V", None)
    assert voltage["value"]["true"] == pytest.approx([63.5] * 25)
    worst = gridless_run.summary["devices"]["pmu"]["findings"]["tve"]["max"]
    assert max(data["device_errors"][0]["values"]) == pytest.approx(100 * worst, abs=1e-5)


def test_the_diagram_marks_the_buses_that_alarms_name(faulty_run):
    diagram = data_of(faulty_run)["diagram"]
    assert {diagram["names"][node] for node in diagram["alarmed"]} == {"5", "d2"}
    assert [len(diagram["links"][kind]) for kind in ("dc", "converter")] == [1, 2]


def test_thinning_keeps_the_peaks_of_a_run(faulty_run, monkeypatch):
    whole = data_of(faulty_run)
    monkeypatch.setattr(thinning, "MOST_POINTS", 16)
    monkeypatch.setattr(thinning, "_INSTANTS_AT_ONCE", 20)
    thin = data_of(faulty_run)
    assert len(thin["times_s"]) == len(thin["stages_ms"]["finished"]) <= 16
    for group, name in [("stages_ms", "finished"), ("stages_ms", "missed"), ("voltage_errors", "worst")]:
        assert max(filter(None, thin[group][name])) == max(filter(None, whole[group][name]))


@given(st.lists(st.floats(allow_infinity=False), min_size=6, max_size=6))
def test_a_stretch_keeps_its_least_and_greatest_value_in_their_order(values):
    known = [value for value in values if not np.isnan(value)]
    kept = extremes(np.array(values)[:, None], 6).ravel().tolist()
    assert kept == sorted((min(known), max(known)), key=values.index) if known else np.isnan(kept).all()


def test_the_charts_can_be_kept_to_the_latest_part(faulty_run):
    data = data_of(faulty_run, last_s=0.2)
    assert (data["span_s"], len(data["times_s"]), data["summary"]["alarms"]) == ([0.8, 1.0], 10, [])


@pytest.mark.parametrize("count", [12, 600])
def test_a_ring_is_laid_out_as_a_circle_and_the_same_every_time(count):
    ring = np.column_stack((np.arange(count), np.roll(np.arange(count), 1)))
    places = lay_out(count, ring)
    radii = np.linalg.norm(places - places.mean(axis=0), axis=1)
    assert radii == pytest.approx(count / 2 / np.pi, rel=0.25)
    assert np.array_equal(places, lay_out(count, ring))


@pytest.mark.parametrize("edges", [[], [(0, 1)], [(0, 1), (0, 1), (0, 2), (0, 3)]])
def test_twins_and_lone_buses_get_places_of_their_own(edges):
    assert pdist(lay_out(5, np.array(edges, dtype=int).reshape(-1, 2))).min() > 0.3


def test_a_killed_run_gets_its_summary_and_is_marked_as_interrupted(faulty_run, tmp_path):
    folder = shutil.copytree(faulty_run.folder, tmp_path / "run", ignore=shutil.ignore_patterns("*.json", "*.html"))
    with closing(Record(folder / "run.sqlite")) as record:
        record.add_fact("ending", "interrupted")
    with (folder / "deadline-misses.csv").open("a") as file:
        file.write("49,2026-01-01T00")
    assert report(folder).output.strip() == str(folder / "report.html")
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert (summary["interrupted"], summary["instants"]) == (True, faulty_run.summary["instants"])


def test_the_summary_of_a_report_made_in_mid_run_gives_way_to_the_later_record(faulty_run, tmp_path):
    folder = shutil.copytree(faulty_run.folder, tmp_path / "run")
    early = faulty_run.summary | {"interrupted": True, "instants": {"total": 10, "on_time": 10}}
    (folder / "summary.json").write_text(json.dumps(early), "utf-8")
    report(folder)
    assert json.loads((folder / "summary.json").read_text("utf-8"))["instants"] == faulty_run.summary["instants"]


def test_a_report_that_fails_does_not_cost_the_verdict(tmp_path, monkeypatch):
    monkeypatch.setattr(run_report, "run_data", lambda *_: 1 / 0)
    result = hil.run("validate-pmu", virtual=True, duration="1 s", out=tmp_path)
    assert result.passed
    assert "There is no report.html (division by zero)" in result.summary["notes"][-1]
    assert json.loads((tmp_path / "summary.json").read_text("utf-8")) == result.summary


@pytest.mark.parametrize(("text", "cause"), [("{", "cannot read it"), ("[]", "cannot read it"), ("{}", "damaged")])
def test_a_damaged_summary_gets_one_clear_error(gridless_run, tmp_path, text, cause):
    folder = shutil.copytree(gridless_run.folder, tmp_path / "run")
    (folder / "summary.json").write_text(text)
    with pytest.raises(hil.InputError, match=cause):
        report(folder)


def test_the_page_cannot_be_written_over_the_record(gridless_run):
    with pytest.raises(hil.InputError, match=r"ends in \.html"):
        report(gridless_run.folder, "--out", gridless_run.folder / "run.sqlite")


def test_a_folder_that_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        run_report.report_again(tmp_path, None)
    (tmp_path / "run.sqlite").write_text("rubbish, " * 100)
    with pytest.raises(InputError, match="cannot read it"):
        run_report.report_again(tmp_path, None)
