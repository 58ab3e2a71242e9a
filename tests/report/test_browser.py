import json

import pytest

from hil.report.comparison import compare
from hil.report.sweep_report import report_sweep
from hil.sweep.table import rows_of


@pytest.fixture(scope="module")
def tab(browser):
    page, complaints = browser.new_context(offline=True).new_page(), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith("file:") or complaints.append(request.url))
    return page, complaints


@pytest.fixture
def show(tab):
    """Opens a file with the network off. The test fails if the page logs, throws, or asks for anything."""
    page, complaints = tab
    complaints.clear()

    def opened(file, width=1280):
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(file.as_uri())
        return page

    yield opened
    assert complaints == []


def test_a_report_opens_offline_with_the_verdict_first_and_names_as_text(show, faulty_run, hostile):
    page = show(faulty_run.folder / "report.html")
    assert faulty_run.summary["verdict"].upper() in page.inner_text("section >> nth=0")
    assert "slow-estimator" in page.inner_text("#timing")
    for section in ("#faults", "#values", "#devices", "#grid"):
        assert hostile in page.text_content(section)
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)


def test_a_redraw_keeps_the_chosen_quantity_and_the_zoom(show, faulty_run):
    page = show(faulty_run.folder / "report.html")
    page.select_option("#values select", index=2)
    chart = page.locator("#timing .u-over").first
    chart.drag_to(chart, source_position={"x": 100, "y": 50}, target_position={"x": 450, "y": 50})
    page.wait_for_function("() => document.querySelectorAll('#faults rect.fault').length === 1")
    page.evaluate("hilReport.draw(report, JSON.parse(document.getElementById('data').textContent))")
    assert page.locator("#faults rect.fault").count() == 1
    assert page.inner_text("#values figcaption >> nth=0") == "Vdc:d2"


def test_a_narrow_window_does_not_scroll_sideways(show, faulty_run):
    assert show(faulty_run.folder / "report.html", 380).evaluate("document.documentElement.scrollWidth") <= 380


def test_a_gridless_run_leaves_out_what_it_does_not_have(show, gridless_run):
    page = show(gridless_run.folder / "report.html")
    assert [page.is_visible(f"#{name}") for name in ("grid", "clocks", "values")] == [False, False, True]


def test_two_runs_are_compared_with_where_their_rigs_differ(show, faulty_run, gridless_run, tmp_path):
    page = show(compare(gridless_run.folder, faulty_run.folder, tmp_path / "both.html"))
    assert page.inner_text("h1") == "validate-pmu and six-bus-lcc"
    assert page.locator("tr", has_text="rate").filter(has_text="50").first.inner_text().split() == ["rate", "25", "50"]


@pytest.mark.parametrize("values", [["1 us", "10 us", "0.1 ms"], ["linear", "polar"]])
def test_a_sweep_shows_its_curves_and_intervals(show, faulty_run, tmp_path, values):
    rows = [row for value in values for row in rows_of({"fault.1.offset": value}, [faulty_run.summary] * 10)]
    results = {"rig": "lab", "first_seed": 0, "seeds": 10, "confidence": 0.95, "rows": rows, "smallest": None}
    (tmp_path / "results.json").write_text(json.dumps({"format": 1, **results}))
    page = show(report_sweep(tmp_path, None))
    assert page.locator("#curves canvas").count() == 3
    assert "72 to 100" in page.inner_text("#points")  # Wilson's interval for 10 of 10, rounded outward
