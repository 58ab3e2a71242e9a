import json
import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import hil
from hil.cli.main import app
from hil.errors import InputError
from hil.report.thinning import extremes
from tests.bench.runs import rows

MARKUP = "</script><script>alert(1)</script>"
CHANGES = {
    f'device."{MARKUP}"': {"driver": "c37118", "address": "emulated", "accuracy": "0.1 %", "channels": {"V": "V:5"}},
    "fault": [
        {"kind": "gross-error", "device": MARKUP, "channel": "V", "size": "5 %", "start": "0.2 s", "end": "0.4 s"},
        {"kind": "outage", "device": "*", "start": "0.6 s", "end": "0.64 s"},
    ],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return hil.run("six-bus-lcc", duration="1 s", virtual=True, overrides=CHANGES, out=tmp_path_factory.mktemp("run"))


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False).stdout.strip()


def data_of(page):
    return json.loads(re.search('type="application/json">(.*?)</script>', page.read_text("utf-8"))[1])


def test_every_run_gets_a_page_with_its_verdict_misses_and_the_faulty_channel_first(run):
    data = data_of(run.folder / "report.html")
    assert data["summary"]["verdict"] == "fail"
    assert [(miss["instant"], miss["cause"]) for miss in data["misses"]] == [(30, "no-data"), (31, "no-data")]
    first = data["quantities"][0]
    measured, estimated, true = (first["value"][source][15] for source in ("measured", "estimated", "true"))
    assert (first["device"], measured / true, estimated / true) == (
        MARKUP,
        pytest.approx(1.05, abs=2e-3),
        pytest.approx(1, abs=2e-3),
    )
    ((state,),) = rows(run.folder, "SELECT state FROM instants WHERE number = 15")
    assert estimated == pytest.approx(abs(np.frombuffer(state, "<c16")[4]), abs=1e-6)


def test_a_folder_that_has_only_its_record_gets_its_summary_and_page_again(run, tmp_path):
    shutil.copy(run.folder / "run.sqlite", tmp_path)
    assert report(tmp_path) == str(tmp_path / "report.html")
    assert json.loads((tmp_path / "summary.json").read_text())["checks"] == run.summary["checks"]


def test_a_folder_that_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        report(tmp_path)
    (tmp_path / "run.sqlite").write_text("rubbish, " * 100)
    with pytest.raises(InputError, match="cannot read it"):
        report(tmp_path)


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), min_size=12, max_size=12), st.sampled_from([2, 3, 4, 6]))
def test_thinning_keeps_every_stretchs_peaks(values, stride):
    column = np.array(values)[:, None]
    thinned = extremes(column, stride).reshape(-1, 2)
    for reduce in (np.fmin.reduce, np.fmax.reduce):
        np.testing.assert_array_equal(reduce(thinned, axis=1), reduce(column.reshape(-1, stride), axis=1))


def test_every_kind_of_page_draws_offline_with_no_error_and_names_stay_text(run, page, tmp_path):
    gridless = hil.run("validate-pmu", duration="0.4 s", virtual=True, out=tmp_path / "desk")
    report(run.folder, gridless.folder, "--out", tmp_path / "both.html")
    complaints, requests = [], []
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("dialog", complaints.append)
    page.on("request", lambda request: requests.append(request.url))
    page.context.set_offline(True)
    pages = {
        run.folder / "report.html": ("FAIL", MARKUP, "no-data"),
        gridless.folder / "report.html": ("PASS", "pmu.tve"),
        tmp_path / "both.html": ("FAIL", "PASS"),
    }
    for file, words in pages.items():
        page.goto(file.as_uri())
        page.wait_for_selector("canvas")
        text = page.inner_text("#report").lower()
        assert [word for word in words if word.lower() not in text] == []
    assert complaints == []
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []
