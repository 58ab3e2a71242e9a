import csv
import json
import multiprocessing
import signal
import socket
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

import psutil
import pytest

import hil
from hil.bench.check import check_rig
from hil.errors import BenchError, InputError
from hil.rig.load import load_rig
from hil.sweep.axes import parse_axis
from hil.sweep.cluster import _Cluster, cluster_workers
from hil.sweep.folder import SweepFolder
from hil.sweep.plan import Plan
from hil.sweep.run import Sweep
from hil.sweep.trial import run_trial
from hil.sweep.workers import Workers, local_workers
from tests.bench.runs import HIL, command, free_port, until

RIG = """
format = 1
grid = "six-bus-lcc"
rate = 50
duration = "40 ms"
warm_up = "60 ms"
placement = { pmus = "all", pmu.accuracy = "0.1 %" }
fault = [{ kind = "time-skew", device = "pmu5", offset = "20 us", end = "20 ms" }]
"""
VARY = "fault.1.offset=2us:18us:3:log"
SEEDS = 12


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    path = tmp_path_factory.mktemp("rig") / "lab.toml"
    path.write_text(RIG, "utf-8")
    return str(path)


@contextmanager
def in_this_process():
    with ThreadPoolExecutor(1) as thread:
        yield Workers(partial(thread.submit, run_trial), lambda: 1, "")


def sweep(rig, out, *, vary=(VARY,), seeds=SEEDS, smallest=None, changes=(), hire=None, watch=lambda *_: None):
    plan = Plan(rig, dict(changes), None, list(map(parse_axis, vary)), seeds, smallest)
    with closing(SweepFolder(out, plan.name, plan.definition)) as folder:
        return Sweep(plan, folder, hire or in_this_process(), watch).run()


@pytest.fixture(scope="module")
def expected(rig, tmp_path_factory):
    return sweep(rig, tmp_path_factory.mktemp("sweep"))


def test_detection_rises_with_the_fault_and_the_files_agree(expected):
    low, middle, high = (row["detected"] for row in expected["rows"])
    assert 0 == low < middle < high == SEEDS
    with Path(expected["folder"], "results.csv").open(newline="", encoding="utf-8") as file:
        table = [(row["fault.1.offset"], int(row["detected"])) for row in csv.DictReader(file)]
    assert table == [("2 us", low), ("6 us", middle), ("18 us", high)]


def test_a_trial_is_the_run_of_its_seed_whatever_ran_before_and_leaves_no_file(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    point = {"fault.1.offset": "1 us"}
    packed = Plan(rig, {}, None, [], 1, None).setup(point).packed()
    _, scores = run_trial(packed, 3), run_trial(packed, 7)
    assert list(tmp_path.iterdir()) == []
    summary = hil.run(rig, virtual=True, seed=7, overrides=point).summary
    assert scores == {key: summary[key] for key in scores}


def test_a_point_that_changes_the_plant_gets_its_own(rig):
    plan = Plan(rig, {}, None, [], 1, None)
    plants = [plan.setup(point).plant for point in ({}, {"rate": 25}, {"plant.frequency.1": "50.1 Hz"})]
    assert plants[0] is plants[1] is not plants[2]


def test_a_resumed_sweep_runs_only_what_it_lacks(rig, tmp_path, expected):
    def interrupt(_, done, __):
        if done >= 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(rig, tmp_path, watch=interrupt)
    seen = []
    assert sweep(rig, tmp_path, watch=lambda _, done, __: seen.append(done))["rows"] == expected["rows"]
    assert seen[0] >= 20


@pytest.mark.parametrize(
    ("other", "differs"),
    [({"seeds": 3}, "seeds"), ({"changes": {"rate": 25}}, "rig"), ({"vary": ["fault.1.offset=1us"]}, "points")],
)
def test_the_folder_of_another_sweep_is_refused(rig, expected, other, differs):
    with pytest.raises(InputError, match=f"another sweep, which differs in its .*{differs}"):
        sweep(rig, Path(expected["folder"]), **other)


def test_a_folder_in_use_or_with_other_files_is_refused(tmp_path):
    with closing(SweepFolder(tmp_path / "one", "lab", {})), pytest.raises(InputError, match="is running"):
        SweepFolder(tmp_path / "one", "lab", {})
    with pytest.raises(InputError, match="holds no sweep"):
        SweepFolder(tmp_path, "lab", {})


def test_a_bad_point_is_refused_before_anything_is_made(rig, tmp_path):
    with pytest.raises(InputError, match=r"wrong unit.*with fault.1.offset = 2V"):
        sweep(rig, tmp_path / "out", vary=["fault.1.offset=1us,2V"])
    assert not (tmp_path / "out").exists()


def test_the_smallest_offset_agrees_with_the_forecast(rig, tmp_path):
    """The forecast is of the size that fails every other frame; 95 % takes 1.64 sigma on top of about 5."""
    forecast_us = check_rig(load_rig(rig))["observability"]["clocks"]["pmu5"]["offset_us"]
    results = sweep(rig, tmp_path, vary=["fault.1.offset=3us,20us"], seeds=20, smallest="fault.1.offset")
    (found,) = results["smallest"]
    assert forecast_us < float(found["size"].removesuffix(" us")) < 1.6 * forecast_us
    assert found["at_most"] is None


def test_the_forecast_offset_lies_where_half_the_trials_are_noticed(rig, tmp_path):
    forecast_us = check_rig(load_rig(rig))["observability"]["clocks"]["pmu5"]["offset_us"]
    around = f"fault.1.offset={0.75 * forecast_us:.2f}us,{1.25 * forecast_us:.2f}us"
    below, above = sweep(rig, tmp_path, vary=[around])["rows"]
    assert below["noticed"] < SEEDS / 2 < above["noticed"]


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_no_worker_outlives_a_killed_sweep_which_then_resumes(rig, tmp_path, expected):
    words = ["sweep", rig, "--vary", VARY, "--seeds", str(SEEDS), "--workers", "2", "--out", str(tmp_path)]
    with psutil.Popen([*HIL, *words], stderr=subprocess.DEVNULL) as process:
        record = tmp_path / "sweep.sqlite"
        until(lambda: len(process.children()) >= 3 and record.stat().st_size > 24_000)
        workers = process.children()
        process.send_signal(signal.SIGKILL)
    until(lambda: all(map(is_gone, workers)))
    resumed = command(*words)
    assert "fault 1, time-skew on pmu5" in resumed.stdout, resumed.stderr
    assert json.loads((tmp_path / "results.json").read_text("utf-8"))["rows"] == expected["rows"]


def test_a_local_worker_that_dies_is_an_error_of_the_bench(rig, tmp_path):
    others = set(multiprocessing.active_children())

    def kill_them(*_):
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()

    with pytest.raises(BenchError, match="a worker died"):
        sweep(rig, tmp_path, seeds=1000, hire=local_workers(1), watch=kill_them)


def test_workers_that_join_later_are_given_trials(rig, tmp_path):
    counts, futures = iter([1, 4]), []

    def submit(*_):
        futures.append(Future())
        return futures[-1]

    with pytest.raises(StopIteration):
        sweep(rig, tmp_path, hire=nullcontext(Workers(submit, lambda: next(counts), "")))
    assert len(futures) == 4 * 3


def test_a_worker_of_another_version_runs_no_trial(rig, monkeypatch):
    packed = Plan(rig, {}, None, [], 1, None).setup({"fault.1.offset": "3 us"}).packed()
    monkeypatch.setattr("hil.sweep.trial.version", lambda _: "0.0.1")
    with pytest.raises(BenchError, match=r"its worker has gridhil 0\.0\.1; install"):
        run_trial(packed, 1)


def test_a_worker_in_another_folder_finds_the_capture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text("time,volts\n" + "".join(f"2026-01-01T00:00:0{s}Z,1\n" for s in range(5)), "utf-8")
    device = 'device.log = { driver = "csv", address = "capture:log.csv", channels.volts = "Vm:1" }'
    Path("lab.toml").write_text(f'format = 1\nrate = 1\ndelay = "10 ms"\n{device}\n', "utf-8")
    packed = Plan("lab.toml", {}, None, [], 1, None).setup({}).packed()
    here = run_trial(packed, 1)
    monkeypatch.chdir(tmp_path.parent)
    assert run_trial(packed, 1) == here
    assert here["instants"]["total"] > 0


@contextmanager
def dask_process(folder, *words):
    words = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([*words, "--no-dashboard"], cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_a_cluster_without_the_rig_outlasts_the_loss_of_a_worker_but_not_of_all(tmp_path, expected, monkeypatch):
    distributed = pytest.importorskip("distributed")
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    (tmp_path / "ours").mkdir()
    monkeypatch.chdir(tmp_path / "ours")
    (tmp_path / "ours" / "lab.toml").write_text(RIG, "utf-8")
    with ExitStack() as cluster:
        cluster.enter_context(dask_process(tmp_path, "scheduler", "--port", str(port)))
        worker = "worker", address, "--nthreads", "2", "--no-nanny", "--local-directory", str(tmp_path)
        workers = [cluster.enter_context(dask_process(tmp_path, *worker)) for _ in range(2)]
        until(lambda: is_listening(port))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)

        def kill_one(_, done, __):
            if done >= 5:
                workers[0].kill()

        results = sweep("lab.toml", tmp_path / "out", hire=cluster_workers(address), watch=kill_one)
        assert workers[0].wait() != 0
        assert results["rows"] == expected["rows"]

        def kill_the_last(_, done, __):
            if done:
                monkeypatch.setattr("hil.sweep.cluster._PATIENCE_S", 2)
                workers[1].kill()

        with pytest.raises(BenchError, match=r"has no worker|has not answered"):
            sweep("lab.toml", tmp_path / "more", seeds=1000, hire=cluster_workers(address), watch=kill_the_last)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_scheduler_that_freezes_is_given_up(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    port = free_port()
    with dask_process(tmp_path, "scheduler", "--port", str(port)) as scheduler:
        until(lambda: is_listening(port))
        count = _Cluster.count

        def count_when_frozen(cluster):
            monkeypatch.setattr("hil.sweep.cluster._PATIENCE_S", 0.2)
            monkeypatch.setattr("hil.sweep.cluster._CONNECT_S", 0.2)
            scheduler.send_signal(signal.SIGSTOP)
            return count(cluster)

        monkeypatch.setattr(_Cluster, "count", count_when_frozen)
        with pytest.raises(BenchError, match="has not answered"), cluster_workers(f"tcp://127.0.0.1:{port}"):
            pass


@pytest.mark.parametrize("address", ["nonsense://127.0.0.1:1", "127.0.0.1", "tcp://127.0.0.1:x"])
def test_a_malformed_scheduler_address_is_bad_input(address):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="write it like"), cluster_workers(address):
        pass


@pytest.mark.parametrize("mute", [False, True], ids=["closed port", "mute port"])
def test_a_scheduler_that_is_not_there_is_an_error_of_the_bench(monkeypatch, mute):
    pytest.importorskip("distributed")
    monkeypatch.setattr("hil.sweep.cluster._CONNECT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if mute:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(BenchError, match="no Dask scheduler"), cluster_workers(address):
            pass
