import numpy as np
import pytest

import hil
from hil.rig.load import load_rig
from tests.bench.runs import PATIENT, alarms, rows


@pytest.fixture
def rig(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text('format = 1\ngrid = "case14"\nrate = 50\nduration = "1 s"\nplacement.pmus = [2, 6, 7, 9]\n')
    return path


def quantities(feeds):
    return [str(each.quantity) for feed in feeds for each in feed.measurements]


def test_a_list_gives_each_bus_a_pmu_with_its_voltage_and_currents(rig):
    loaded = load_rig(rig)
    assert [feed.name for feed in loaded.feeds] == ["pmu2", "pmu6", "pmu7", "pmu9"]
    assert sorted(quantities(loaded.feeds[2:3])) == ["I:7:4", "I:7:8", "I:7:9", "V:7"]


def test_a_redundant_placement_survives_the_loss_of_any_one_pmu(rig):
    loaded = load_rig(rig, {"grid": "case118", "placement.pmus": "redundant"})
    names = quantities(loaded.feeds)
    estimator = hil.make_estimator("constrained", loaded.grid, names, 1e-3)
    for feed in loaded.feeds:
        values = np.zeros(len(names), complex)
        values[feed.rows] = np.nan
        assert estimator.estimate(values).unobservable == ()


@pytest.mark.parametrize("grid", ["case14", "six-bus-lcc", "ayiad-444", "cigre-b4", "nordic32-lcc-38-40"])
def test_ideal_placed_devices_give_the_plant_on_any_grid_also_with_no_base_voltage(rig, grid, tmp_path):
    overrides = {"grid": grid, "placement.pmus": "cover", "placement.status": True, "emulator.ideal": True}
    result = hil.run(rig, virtual=True, duration="0.2 s", overrides=overrides, out=tmp_path / "run")
    assert alarms(result) == []
    assert result.summary["voltage_error_pu"]["coverage"] == 1
    assert result.summary["voltage_error_pu"]["max"] < 1e-5


def test_the_bundled_case118_rig_is_short_and_runs_over_real_sockets(tmp_path):
    result = hil.run("case118", duration="1 s", overrides=PATIENT, out=tmp_path)
    assert result.passed
    assert list(result.summary["devices"]) == ["pdc1", "pdc2", "pdc3", "pdc4"]
    ((stored,),) = rows(tmp_path, "SELECT value FROM run WHERE key = 'rig'")
    assert '"placement"' not in stored  # another solver might break ties otherwise, so the devices themselves are kept
    assert "/V" in stored


def test_one_line_swaps_a_placed_device_for_a_real_one(rig):
    overrides = {"grid": "case118", "placement.pmus": [1, 5], "device.pmu5.address": "tcp://127.0.0.1:4712"}
    first, second = load_rig(rig, overrides).devices
    assert (first.is_emulated, second.is_real, second.idcode, second.channels["V"].measures) == (True, True, 2, "V:5")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"placement.pmus": "covr"}, 'placement.pmus: give a list .* did you mean "cover"'),
        ({"placement.pmus": [2, 99]}, 'placement: pmus: .*the grid has no bus "99"'),
        ({"device.pmu3.address": "tcp://127.0.0.1"}, 'placement: it places no device "pmu3"'),
        ({"placement.pmu.acuracy": "1 %"}, 'unknown key "acuracy"; did you mean "accuracy"'),
        ({"device.pmu2.address": "tcp://127.0.0.1"}, 'bus "2" has no base voltage'),
    ],
)
def test_a_mistake_is_named(rig, overrides, message):
    with pytest.raises(hil.InputError, match=message):
        load_rig(rig, overrides)
