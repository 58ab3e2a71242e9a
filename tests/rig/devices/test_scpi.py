from pathlib import Path

import pytest

import hil
from drivers.driver import Driver
from drivers.scpi.program import Function, Preset
from firmware_sim.meter import MeterServer
from hil.errors import InputError
from hil.inputs.tables import validate
from hil.rig.devices.scpi import ScpiDevice
from tests.firmware_sim.desk import Recorder, now, running, serving, steady, until
from tests.firmware_sim.meter.test_meter import make_meter

RIGS = sorted((Path(__file__).parents[2] / "contract" / "rigs").glob("scpi-*.toml"))
KEYSIGHT = {"preset": "keysight-34465a"}


def table(**keys):
    return validate(ScpiDevice, {"driver": "scpi", "address": "emulated", **keys}, "lab.toml", "device.dmm")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"nplc": 1}, "`nplc` needs a `preset`"),
        ({"time": "pps"}, "timed by the host"),
        ({"query": "READ"}, "needs a question mark"),
        ({"setup": ["*RST\n*CLS"]}, r"setup\[1\]: a command is one line"),
        ({"channels": {"a": "Vdc:d2", "b": "Vdc:d3"}}, "in their order, in `fields`"),
        ({"fields": ["volts"], "channels": {"volt": "Vdc:d2"}}, 'did you mean "volts"'),
        (KEYSIGHT | {"query": "READ?"}, "its own query"),
        (KEYSIGHT | {"range": "1 A"}, 'needs function = "dc-amps"'),
        (KEYSIGHT | {"time": "device"}, 'write "host" or "pps"'),
        (KEYSIGHT | {"time": "pps"}, "needs a range"),
        (KEYSIGHT | {"time": "pps", "range": "1 V", "rate": 2.5}, "whole number"),
        (KEYSIGHT | {"nplc": 2}, "one of 0.02"),
        (KEYSIGHT | {"nplc": 1, "rate": 50}, "too long for 50 a second"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=f"lab.toml: device.dmm.*{message}"):
        table(**keys)


@pytest.mark.parametrize("preset", Preset)
async def test_a_probe_learns_the_preset_and_the_function_from_the_meter(preset):
    meter = make_meter(preset, signal=steady([1.0]))
    meter.function = Function.DC_AMPS
    async with serving(MeterServer(meter, now)) as address:
        [guess] = ScpiDevice.guesses(address)
        device, recorder = table(**guess), Recorder()
        decoder = device.decoder()
        async with running(Driver(device.link(address, now), decoder, recorder, now)):
            await until(lambda: recorder.readings)
    assert device.learned(decoder) == {"preset": preset.value, "function": "dc-amps"}
    assert device.particulars(decoder) == {"identity": meter.identity}
    [channel] = recorder.readings[0].layout.channels
    assert table(**guess, **device.learned(decoder), channels={channel.name: "Idc:d2:d3"}).preset is preset


def test_other_drivers_addresses_are_not_guessed_at():
    assert ScpiDevice.guesses("mqtt://127.0.0.1") == ScpiDevice.guesses("/dev/ttyUSB0") == []


@pytest.mark.parametrize("rig", RIGS, ids=lambda rig: rig.stem)
def test_a_virtual_run_gets_a_reading_at_every_instant(rig, tmp_path):
    device = hil.run(rig, virtual=True, duration="2 s", out=tmp_path / "run").summary["devices"]["dut"]
    assert (device["frames"], device["bad_frames"], device["flagged_frames"]) == (50, 0, 0)


def test_an_emulated_meter_is_not_wired_straight_to_the_pole(tmp_path):
    (tmp_path / "lab.toml").write_text(RIGS[0].read_text().replace(", scale = 44000", ""))
    with pytest.raises(InputError, match="at most 1000 V; give the channel the `scale`"):
        hil.run(tmp_path / "lab.toml", virtual=True, duration="1 s", out=tmp_path / "run")
