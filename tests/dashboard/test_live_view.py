"""Real runs of `hil run --dashboard`. Every request goes to the server that the test started."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest
from typer.testing import CliRunner

from hil.cli.main import app
from hil.dashboard.process import Dashboard
from hil.errors import BenchError, InputError
from hil.rig.load import load_rig

PATIENCE_S = 90
MARKUP = "</script><script>alert(1)</script>"
OUTAGE = {"kind": "outage", "device": "pmu1", "length": "1 s"}


@contextmanager
def bench_with_live_view(rig, out):
    words = [sys.executable, "-m", "hil", "run", rig, "--duration", "10 min", "--dashboard", "--out", out]
    with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as bench:
        try:
            line = bench.stderr.readline()
            assert line.startswith("live view: http://127.0.0.1:")
            yield bench, line.split()[-1]
        finally:
            with suppress(psutil.NoSuchProcess):
                bench.kill()


@pytest.fixture(scope="module")
def waiting():
    """A live view whose bench never starts, which is all that the guards need."""
    with Dashboard(load_rig("six-bus-lcc"), None) as dashboard:
        yield urlsplit(dashboard.link)


def ask(link, method, target, body=None, headers=None):
    with closing(HTTPConnection(link.netloc, timeout=PATIENCE_S)) as connection:
        connection.request(method, target, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_a_fault_injected_from_the_page_raises_its_alarm_and_is_scored(browser, tmp_path):
    page = browser.new_page()
    page.set_default_timeout(PATIENCE_S * 1000)
    rig, out, complaints = tmp_path / "lab.toml", tmp_path / "run", []
    CliRunner().invoke(app, ["new", "six-bus-lcc", str(rig)], catch_exceptions=False)
    text = rig.read_text().partition("[[fault]]")[0]
    rig.write_text(text.replace("device.dc2", f'device."{MARKUP}"'))
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("dialog", complaints.append)
    with bench_with_live_view(rig, out) as (bench, link):
        page.goto(link)
        page.select_option("[name=device]", MARKUP)
        page.select_option("[name=channel]", "divider")
        page.fill("[name=size]", "20 parsecs")
        page.click("form button")
        assert "parsecs" in page.inner_text("#answer.refused")

        page.fill("[name=size]", "40 sigma")
        page.fill("[name=length]", "0.5 s")
        page.click("form button")
        page.locator("#faults tr", has_text=f"{MARKUP} · divider").filter(has_text="detected").wait_for()
        page.locator("#faults td:first-child:text-is('bad-data') + td", has_text=MARKUP).first.wait_for()
        assert page.inner_text("#stage").startswith("Running")

        bench.send_signal(signal.SIGINT)
        page.get_by_text("The run has ended").wait_for()
        bench.wait(PATIENCE_S)
        assert "Traceback" not in bench.stderr.read()
    summary = json.loads((out / "summary.json").read_text())
    assert summary["verdict"] in page.inner_text("#stage")
    assert str(out / "report.html") in page.inner_text("#detail")
    assert not page.is_visible("form")
    assert complaints == []
    (fault,) = summary["faults"]
    assert (fault["kind"], fault["device"], fault["detected"]) == ("gross-error", MARKUP, True)
    assert fault["end_s"] - fault["start_s"] == pytest.approx(0.5)
    assert [file for file in out.iterdir() if link.partition("token=")[2].encode() in file.read_bytes()] == []
    assert not (out / "run.sqlite-wal").exists()


def test_the_server_runs_at_low_priority_and_dies_with_a_killed_bench(tmp_path):
    with bench_with_live_view("validate-pmu", tmp_path / "run") as (bench, link):
        (server,) = (child for child in bench.children() if "hil.dashboard.main" in child.cmdline())
        assert server.nice() > os.nice(0)
        address = urlsplit(link)
        with closing(HTTPConnection(address.netloc, timeout=PATIENCE_S)) as connection:
            connection.request("GET", f"/states?{address.query}")
            states = connection.getresponse()
            bench.kill()
            while states.fp.read1():
                pass
        bench.stderr.read()  # it ends only when every child has


@pytest.mark.parametrize("query", ["", "?token=", "?token=wrong", "?token=%C3%A9%FF"])
@pytest.mark.parametrize(("method", "path"), [("GET", "/"), ("GET", "/states"), ("POST", "/faults")])
def test_a_request_without_the_token_is_refused(waiting, method, path, query):
    assert ask(waiting, method, path + query, json.dumps(OUTAGE))[0] == 403


@pytest.mark.parametrize("host", ["other.example", "localhost.other.example:80", "127.0.0.1.other.example", ""])
@pytest.mark.parametrize(("method", "path"), [("GET", "/"), ("GET", "/states"), ("POST", "/faults")])
def test_a_request_under_another_host_name_is_refused(waiting, method, path, host):
    assert ask(waiting, method, f"{path}?{waiting.query}", json.dumps(OUTAGE), {"Host": host})[0] in (400, 403)


def test_the_page_opens_through_a_tunnel_on_another_port(waiting):
    assert ask(waiting, "GET", f"/?{waiting.query}", headers={"Host": "localhost:9000"})[0] == 200


@pytest.mark.parametrize("body", ["", "[]", '{"kind": 1}', '{"start": "1 s"}', "[" * 4000, " " * 5000], ids=len)
def test_a_post_that_is_no_form_is_refused(waiting, body):
    assert ask(waiting, "POST", f"/faults?{waiting.query}", body)[0] in (400, 413)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"device": "pmu11"}, 'did you mean "pmu1"'), ({"length": "2"}, "length"), ({"kind": ""}, '"kind" is missing')],
)
def test_a_mistake_comes_back_in_the_rigs_words(waiting, change, message):
    _, answer = ask(waiting, "POST", f"/faults?{waiting.query}", json.dumps(OUTAGE | change))
    assert message in json.loads(answer)["error"]


def test_a_port_in_use_is_one_error_and_leaves_no_folder(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        words = ["run", "six-bus-lcc", "--dashboard", "--dashboard-port", str(port), "--out", str(tmp_path / "run")]
        with pytest.raises(BenchError, match=f"port {port}: Address already in use; .*--dashboard-port"):
            CliRunner().invoke(app, words, catch_exceptions=False)
    assert not (tmp_path / "run").exists()


def test_virtual_time_is_refused():
    with pytest.raises(InputError, match="leave out --virtual"):
        CliRunner().invoke(app, ["run", "six-bus-lcc", "--dashboard", "--virtual"], catch_exceptions=False)
