import asyncio
import threading
import time
from datetime import UTC, datetime
from queue import Queue

import pytest

import hil
from hil.bench.serving import serve_to_others
from hil.rig.load import load_rig
from tests.bench.runs import PATIENT, rows

PAST = {"plant.start": "2021-03-01T12:00:07Z"}


def test_a_virtual_run_starts_at_the_stated_second_and_its_truth_is_the_same_at_any(tmp_path):
    def states(start):
        overrides = {"plant.start": start, "connect_timeout": "0.3 s", "warm_up": "0.1 s", "emulator.ideal": True}
        result = hil.run("six-bus-lcc", virtual=True, duration="0.1 s", overrides=overrides, out=tmp_path / start[:4])
        assert result.passed
        assert result.summary["start"] == start.replace("Z", ".000000Z")
        return result.summary["last_estimate"]["V:5"]

    assert states("2021-03-01T12:00:07Z") == pytest.approx(states("2044-11-30T01:02:19Z"), abs=1e-4)


def test_real_devices_are_held_to_the_plant_when_none_is_emulated(tmp_path):
    grid, address = {"grid": "six-bus-lcc", "warm_up": "0.2 s", "fault": [], **PATIENT}, "device.{}.address"
    hil.run("six-bus-lcc", virtual=True, duration="20 ms", overrides=grid, out=tmp_path / "compile")
    start = datetime.fromtimestamp(int(time.time()) + 5, UTC)
    step = {"kind": "load-step", "bus": "5", "p": "60 MW", "start": "0.2 s"}
    common = {**grid, "plant.start": start, "plant.event": [step], "plant.swing": False}
    rig, stop, shown = load_rig("six-bus-lcc", common), threading.Event(), Queue()
    serving = serve_to_others(rig, (), "127.0.0.1", None, stop, lambda *served: shown.put(served))
    thread = threading.Thread(target=asyncio.run, args=[serving])
    thread.start()
    try:
        addresses, start_ns = shown.get(timeout=60)
        real = {address.format(rig.feeds[number].name): each for number, each in addresses.items()}
        overrides = {**common, **real, "device.pmu5.check.tve": "0.3 %"}
        result = hil.run("six-bus-lcc", duration="0.5 s", overrides=overrides, out=tmp_path / "run")
    finally:
        stop.set()
        thread.join()
    assert (
        rows(result.folder, "SELECT min(instant_ns) FROM instants")
        == [(start_ns,)]
        == [(int(start.timestamp()) * 10**9,)]
    )
    checks = {check["name"]: check["passed"] for check in result.summary["checks"]}
    assert checks["voltage_error"]
    assert checks["pmu5.tve"]


def test_a_start_that_has_passed_is_refused_in_real_time(tmp_path):
    with pytest.raises(hil.InputError, match=r"plant\.start: 2021-03-01T12:00:07Z has passed"):
        hil.run("six-bus-lcc", overrides=PAST, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    with pytest.raises(hil.InputError, match="has passed"):
        asyncio.run(serve_to_others(load_rig("six-bus-lcc", PAST), (), "127.0.0.1", None, threading.Event(), print))


@pytest.mark.parametrize("start", ["2026-03-01T12:00:00", "2026-03-01T12:00:00.5Z", "1960-03-01T12:00:00Z", "noon", 5])
def test_a_start_is_a_whole_second_with_a_zone(start):
    with pytest.raises(hil.InputError, match=r"plant\.start: it must be a whole second with a zone"):
        load_rig("six-bus-lcc", {"plant.start": start})


def test_a_start_between_instants_is_refused():
    with pytest.raises(hil.InputError, match="no instant falls on that second"):
        load_rig("six-bus-lcc", {**PAST, "rate": 0.5})
