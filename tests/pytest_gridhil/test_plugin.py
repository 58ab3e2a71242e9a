import json
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.bench.runs import emulating, rows

pytest_plugins = ["pytester"]

ROOT = Path(__file__).resolve().parents[2]
DESK = """
format = 1
rate = 25
warm_up = "200 ms"
reference.frequency = "50 Hz"
reference.value."V:bench" = "63.5 V at 0 deg"
device.pmu = { driver = "c37118", address = "emulated", accuracy = "0.1 %", channels.V1 = "V:bench" }
"""


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def properties(path):
    return {each.get("name"): each.get("value") for each in ElementTree.parse(path).iter("property")}


@pytest.fixture
def run_pytest(pytester, monkeypatch):
    # pytester would forget the modules that its run imports, and numba cannot be imported twice.
    monkeypatch.setattr("_pytest.pytester.SysModulesSnapshot.restore", lambda _: None)

    pytester.makeini("[pytest]\nasyncio_default_fixture_loop_scope = function")

    def run(source, *options):
        pytester.makepyfile(source)
        return pytester.runpytest_inprocess("--strict-markers", "--junitxml=junit.xml", *options)

    return run


def test_unused_it_imports_nothing_of_ours_and_leaves_a_labs_own_hil_and_bench_alone(pytester):
    pytester.makepyfile(hil="OWN = True")
    pytester.makepyfile("""
        import sys, pytest

        @pytest.fixture
        def bench():
            return "own"

        def test_it(bench, pytestconfig):
            assert pytestconfig.pluginmanager.has_plugin("gridhil") and bench == "own"
            assert not {"hil", "drivers", "firmware_sim", "numpy", "pytest_gridhil.fixture"} & sys.modules.keys()
            import hil
            assert hil.OWN
    """)
    command = [sys.executable, "-m", "pytest", "-p", "no:hypothesispytest"]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 0


def test_the_manuals_virtual_examples_pass(run_pytest, pytester):
    virtual = [each for each in examples("pytest.md") + examples("how-to.md") if "virtual=True" in each]
    run_pytest("\n".join(virtual), "--keep-runs=kept").assert_outcomes(passed=8)
    assert len(list(pytester.path.glob("kept/*/summary.json"))) == 8


def test_a_tightened_limit_shows_the_check_the_worst_instants_and_the_folder(run_pytest, pytester):
    outcome = run_pytest(examples("pytest.md")[0].replace("0.1 %", "0.01 %"))
    outcome.assert_outcomes(failed=1)
    noted = properties(pytester.path / "junit.xml")
    folder = Path(noted["hil.folder"])
    number, error = rows(folder, "SELECT number, max(worst_error_pu) FROM instants")[0]
    outcome.stdout.fnmatch_lines(
        [
            "FAILED voltage_error: 0.02* %, limit 0.01 %",
            f"  at {number / 50:.3f} s: {error * 100:.3g} % at the worst bus",
            f"run folder: {folder}",
        ]
    )
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert float(noted["hil.voltage_error_pu.rms"]) == summary["voltage_error_pu"]["rms"]
    assert noted["hil.rig"] == "six-bus-lcc"
    assert (noted["hil.verdict"], noted["hil.checks.voltage_error.passed"]) == ("fail", "False")
    assert "FAILED voltage_error" in ElementTree.parse(pytester.path / "junit.xml").find(".//failure").text


def test_the_latency_how_to_measures_and_names_the_slowest_instants(run_pytest):
    (example,) = (each for each in examples("how-to.md") if "virtual=True" not in each)
    outcome = run_pytest(example.replace("100 ms", "1 us").replace("2 s", "200 ms"))  # no machine is that fast
    outcome.stdout.fnmatch_lines(["FAILED latency.end_to_end.p99: * ms, limit 1 us", "  at * s: * ms"])


def test_a_failed_async_test_shows_its_run_with_the_misses_and_the_injected_fault(run_pytest):
    outcome = run_pytest("""
        import pytest

        @pytest.mark.asyncio
        async def test_it(bench):
            async with bench.running("six-bus-lcc", duration="1 s", virtual=True) as run:
                await run.inject("slow-estimator", delay="18 ms", length="100 ms")
                await run.inject("slow-estimator", delay="18 ms", length="100 ms")
                await run.estimate_at(0.5)
                assert False
    """)
    outcome.stdout.fnmatch_lines(
        [
            "six-bus-lcc: fail*stopped before its end",
            "FAILED missed: *",
            "  at 0.0* s: late, slow-estimator, * ms past the deadline",
            "fault at 0.020 s: slow-estimator, found after *",
        ]
    )


def test_rig_points_a_virtual_test_at_a_real_device(run_pytest, pytester):
    source = """
        import pytest

        @pytest.mark.needs_hardware
        def test_it(bench, monkeypatch):
            monkeypatch.chdir("..")
            limit = {"device.pmu.check.tve": "0 %"}
            assert bench.run("six-bus-lcc", duration="0.2 s", virtual=True, overrides=limit).passed
    """
    run_pytest(source).assert_outcomes(skipped=1)
    with emulating(pytester.makefile(".toml", desk=DESK)) as process:
        address = process.served["devices"]["pmu"]["address"]
        pytester.makefile(".toml", lab=DESK.replace("emulated", address))
        outcome = run_pytest(source, "--rig=lab.toml")
    outcome.stdout.fnmatch_lines(["lab: fail, in real time*", "FAILED pmu.tve: *", "  at * s: * % on V1"])
    assert properties(pytester.path / "junit.xml")["hil.devices.pmu.address"] == address


def test_an_emulated_rig_stays_virtual_and_each_run_has_its_own_folder_and_digest(run_pytest, pytester):
    pytester.makefile(".toml", lab=DESK)
    source = "def test_it(bench):\n for seed in (1, 2): bench.run(duration='200 ms', virtual=True, seed=seed)"
    run_pytest(source, "--rig=lab.toml").assert_outcomes(passed=1)
    noted = properties(pytester.path / "junit.xml")
    assert noted["hil.clock"] == "virtual"
    assert noted["hil.folder"] != noted["hil2.folder"]
    assert noted["hil.rig_sha256"] != noted["hil2.rig_sha256"]


def test_mistakes_get_their_message_and_none_of_our_traceback(run_pytest):
    source = "def test_typo(bench): bench.run('six-bus-lc')\ndef test_none(bench): bench.run()"
    outcome = run_pytest(source)
    outcome.stdout.fnmatch_lines(['E*InputError: six-bus-lc: *did you mean "six-bus-lcc"?', "E*name a rig*"])
    outcome.stdout.no_fnmatch_line("*load.py*")
    run_pytest(source, "--rig=lost.toml").stderr.fnmatch_lines(["ERROR: --rig lost.toml: there is no such file"])
