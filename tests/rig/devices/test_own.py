import asyncio
import sys
import threading
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from drivers.driver import Driver
from drivers.envelope import wrap
from drivers.errors import LinkError
from drivers.records import RecordDecoder, encode_record
from hil.rig.load import read_device
from tests.bench.runs import PATIENT
from tests.firmware_sim.desk import EPOCH_NS, Recorder, no_leaked_descriptor, now, running, until

METER = """
import asyncio, datetime, sys, time

class Meter:
    def __init__(self, address, gain=1):
        self.address, self.gain = address, gain

    async def read(self):
        {}
"""
RIG = """
format = 1
rate = 20
warm_up = "0.2 s"
[grid]
frequency = "50 Hz"
bus.lab.voltage = "173.205 kV"
[device.dut]
driver = "meter:Meter"
address = "desk"
options.gain = 1e5
channels.v = "V:lab"
"""


@pytest.fixture(autouse=True)
def _own_search_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def driver_of(folder, body, driver="meter:Meter", **keys):
    (folder / "meter.py").write_text(METER.format(body))
    device = read_device({"driver": driver, "address": "desk"} | keys, "lab.toml", "d", folder, Fraction(50))
    heard = Recorder()
    return Driver(device.link(device.address, now), device.decoder(), heard, now), heard


async def test_an_exception_is_an_outage_and_the_bytes_need_none_of_the_labs_code(tmp_path):
    body = """yield {"v": 1j * self.gain, "i": None, "time": datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)}
        yield {"i": 2}
        raise OSError(f"{self.address} is on fire")"""
    driver, heard = driver_of(tmp_path, body, options={"gain": 3})
    with no_leaked_descriptor():
        async with running(driver):
            await until(lambda: len(heard.readings) >= 4)
    assert heard.events[:3] == ["opened", "closed", "opened"]
    assert heard.reasons[0] == "its driver raised OSError: desk is on fire (meter.py, line 11)"
    stamped, unstamped = RecordDecoder().feed(heard.data, 5)[:2]
    assert (stamped.timestamp_ns, stamped.time_source) == (EPOCH_NS, "device")
    assert (unstamped.timestamp_ns, unstamped.time_source) == (5, "host")
    np.testing.assert_array_equal([stamped.values, unstamped.values], [[3j, np.nan], [np.nan, 2]])


@pytest.mark.parametrize(
    ("body", "why"),
    [
        ("yield 1.5", "by channel name"),
        ("yield {'v': '1.5'}", "must be a number"),
        ("yield {'v': 1, 'time': datetime.datetime.now()}", "with a zone"),
        ("yield {'v': 1, 'time': 12.5}", "Unix time"),
        ("yield sys.exit('no licence')", "SystemExit: no licence"),
    ],
)
async def test_a_driver_that_fails_at_once_does_not_connect(body, why, tmp_path):
    with pytest.raises(LinkError, match=why):
        await driver_of(tmp_path, body)[0].connect()


async def test_a_driver_that_never_awaits_leaves_the_loop_free_and_is_cleaned_up(tmp_path):
    body = f"""try:
            while True: yield {{"thread": sys.modules["threading"].get_native_id()}}
        finally:
            open({str(tmp_path / "closed")!r}, "w").close()"""
    driver, heard = driver_of(tmp_path, body)
    async with running(driver):
        await until(lambda: len(heard.readings) > 200)
    assert heard.readings[0].values[0] != threading.get_native_id()
    assert (tmp_path / "closed").exists()
    assert "own driver" not in [thread.name for thread in threading.enumerate()]


async def test_an_installed_package_offers_a_driver_by_name(tmp_path):
    site = tmp_path / "site"
    (info := site / "lab_meters-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-meters\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[gridhil.drivers]\nbench-meter = installed_meters:Meter\n")
    (site / "installed_meters.py").write_text(METER.format("yield {'v': 7}; await asyncio.sleep(60)"))
    sys.path.append(str(site))
    driver, heard = driver_of(tmp_path, "pass", "bench-meter")
    async with running(driver), asyncio.timeout(30):
        await until(lambda: heard.readings)
    assert heard.readings[0].values.tolist() == [7]
    with pytest.raises(hil.InputError, match='did you mean "bench-meter"'):
        driver_of(tmp_path, "pass", "bench-metre")


@pytest.mark.parametrize(
    ("body", "keys", "why"),
    [
        ("yield", {"driver": "absent_meters:Meter"}, 'no module "absent_meters"'),
        ("yield", {"driver": "meter:Metre"}, 'did you mean "Meter"'),
        ("yield", {"driver": "meter.py"}, "module:Class"),
        ("yield\nimport absent_sdk", {}, r"No module named 'absent_sdk' \(meter.py, line 10\)"),
        ("yield (", {}, "SyntaxError"),
        ("return 1", {}, "that yields"),
        ("yield", {"options": {"gian": 2}}, 'did you mean "gain"'),
    ],
)
def test_a_driver_that_cannot_be_built_is_one_clear_error(body, keys, why, tmp_path):
    with pytest.raises(hil.InputError, match=why):
        driver_of(tmp_path, body, **keys)


def test_a_labs_driver_feeds_the_estimator(tmp_path):
    body = """for step in range(int(time.time() * 20) + 1, 2**62):
            time.sleep(max(0, step / 20 - time.time()))
            yield {"time": step * 50_000_000, "v": self.gain * 1j}"""
    (tmp_path / "meter.py").write_text(METER.format(body))
    (tmp_path / "lab.toml").write_text(RIG)
    summary = hil.run(tmp_path / "lab.toml", duration="0.3 s", overrides=PATIENT, out=tmp_path / "run").summary
    assert summary["last_estimate"]["V:lab"] == pytest.approx([1, 90], rel=1e-5)


@pytest.mark.parametrize("driver", ["absent_meters:Meter", "csv"])
def test_a_stand_in_takes_the_place_of_a_pmu_and_of_a_front_end(driver, tmp_path):
    bundled = hil.rig.load.load_rig("six-bus-lcc").table["device"]
    overrides = {
        f"device.{name}": {"driver": driver, "address": "emulated", "channels": bundled[name]["channels"]}
        | {"accuracy": "0.1 %"}
        for name in ("pmu5", "dc2")
    }
    summary = hil.run("six-bus-lcc", duration="1 s", virtual=True, overrides=overrides, out=tmp_path / "run").summary
    assert (summary["devices"]["pmu5"]["frames"], summary["alarms"]) == (50, [])
    assert summary["voltage_error_pu"]["max"] < 0.01


JSON = st.sampled_from(
    [b"{", b"}", b"[", b"]", b",", b":", b'"time"', b'"values"', b"null", b"1e999", b"\n", b"[" * 5000]
)


@given(
    st.lists(st.lists(JSON).map(b"".join).map(wrap) | st.binary(max_size=5) | st.just(encode_record(1, {"v": 1j}))),
    st.integers(1, 99),
)
def test_damaged_records_are_counted_and_the_next_is_read(pieces, step):
    stream, decoder = b"".join(pieces) + encode_record(7, {"v": 2j}), RecordDecoder()
    readings = [each for at in range(0, len(stream), step) for each in decoder.feed(stream[at : at + step], 0)]
    assert (readings[-1].timestamp_ns, readings[-1].values[0]) == (7, 2j)
