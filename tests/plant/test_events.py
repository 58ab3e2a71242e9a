import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

from hil.errors import InputError
from hil.grid.file import load_grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.state import QuantityMap
from hil.inputs.bundled import RIGS, names_in
from hil.plant import Plant
from hil.rig.load import load_rig
from tests.grid.grids import SIX_BUS, random_hybrid_grid, worst_violation
from tests.plant.plants import S, event, grid_at, plant_of, quantities, series, worst_at_any_instant

DAY = 86_400 * S
HYBRID = random_hybrid_grid(1)  # LCCs, VSCs, DC loads, and an island that a VSC forms
MESH = next(branch for branch in HYBRID.branches if branch.from_bus == "b7")
EVENTS = {
    "load step": event("load-step", bus="a3", p="0.3 pu", q="0.1 pu"),
    "load ramp": event("load-ramp", bus="b3", p="0.3 pu", end="2 s"),
    "reclosure": event("breaker-open", ends=(MESH.from_bus, MESH.to_bus), circuit="1", end="1.4 s"),
    "trip": event("generator-trip", bus="c4"),
    "trip of a slack": event("generator-trip", bus="a0"),
    "LCC order": event("dc-order", converter="one", order="0.95 pu"),
    "VSC order": event("dc-order", converter="fixed", order="-0.5 pu", end="1.5 s"),
    "dip": event("voltage-dip", bus="a3", depth="30 %", end="1.2 s"),
    "frequency ramp": event("frequency-ramp", bus="a1", rocof="-0.5 Hz/s", end="2 s"),
    "oscillation": event("oscillation", bus="a3", p="0.1 pu", frequency="1.3 Hz", end="2.1 s"),
}


def hybrid(name, swing=True):
    return solved_once(name, swing)


@cache
def solved_once(name, swing):
    return plant_of(EVENTS[name], grid=HYBRID, swing=swing)


@pytest.mark.parametrize("swing", [True, False])
@pytest.mark.parametrize("name", EVENTS)
def test_kirchhoffs_laws_and_the_converter_equations_hold_at_every_instant(name, swing):
    plant = hybrid(name, swing)
    assert worst_at_any_instant(plant) < 2e-8
    assert abs(plant.state(11 * S // 10).vector() - plant_of(grid=HYBRID).state(11 * S // 10).vector()).max() > 1e-4


@pytest.mark.parametrize("name", sorted({*names_in(RIGS)} - {"pegase-9241"}))
def test_physics_holds_at_every_instant_of_every_bundled_rig(name):
    rig = load_rig(name)
    if not (rig.grid and rig.has_plant):
        pytest.skip("it has no plant")
    assert worst_at_any_instant(Plant(rig.grid, rig.settings.plant, rig.source)) < 2e-8


@pytest.mark.parametrize("name", EVENTS)
def test_the_grid_settles_at_the_power_flow_of_the_new_conditions(name):
    plant = hybrid(name)
    added = {"load step": {"a3": 0.3 + 0.1j}, "load ramp": {"b3": 0.3}}.get(name, {})
    assert worst_violation(grid_at(plant, DAY), plant.state(DAY), added) < 1e-6
    assert plant.stretches[-1].start_ns < 100 * S
    expected_hz = 50.02 - 0.5 * (name == "frequency ramp")
    assert plant.sampler(quantities("V:a3"))(DAY)[1:] == pytest.approx((expected_hz, 0), abs=1e-12)


@pytest.mark.parametrize("swing", [True, False])
@pytest.mark.parametrize("name", ["load step", "trip of a slack", "LCC order", "frequency ramp", "oscillation"])
def test_rocof_integrates_to_the_frequency_and_that_to_the_angle(name, swing):
    for times_s in np.linspace(1, 1.999, 1001), np.linspace(2.1, 32, 2001):
        v, frequency_hz, rocof_hz_s = series(hybrid(name, swing), "V:a6", times_s)
        turned_rad = 2 * np.pi * cumulative_simpson(frequency_hz - 50, x=times_s, initial=0)
        assert np.unwrap(np.angle(v / v[0])) == pytest.approx(turned_rad, abs=1e-6)
        assert frequency_hz - frequency_hz[0] == pytest.approx(
            cumulative_simpson(rocof_hz_s, x=times_s, initial=0), abs=1e-5
        )


def test_a_frequency_ramp_turns_its_own_island_on_a_parabola_and_then_evenly():
    plant, times_s = plant_of(event("frequency-ramp", bus=5, rocof="1 Hz/s", end="3 s")), np.array([0, 2, 3, 1000.3])
    v, frequency_hz, rocof_hz_s = series(plant, "V:1", times_s)
    assert v == pytest.approx(1.02 * np.exp(2j * np.pi * (0.02 * times_s + [0, 0.5, 2, 2 + 2 * 997.3])), abs=1e-7)
    assert (*frequency_hz, *rocof_hz_s) == pytest.approx([50.02, 51.02, 52.02, 52.02, 0, 1, 0, 0], abs=1e-7)
    assert series(plant, "V:4", times_s)[1] == pytest.approx(49.961459)


@pytest.mark.parametrize("name", ["reclosure", "dip", "frequency ramp"])
def test_a_sampler_of_a_pickled_plant_agrees_with_the_state_and_the_topology_of_its_time(name):
    measured = quantities("Vdc:p", "V:a3", "I:b7", f"I:b7:{MESH.to_bus}:1", "P:a3", "V:wind", "alpha:one", "M:fixed")
    plant = hybrid(name)
    sampler, peaks = pickle.loads(pickle.dumps(plant)).sampler(measured), plant.peaks(measured)
    for t_ns in np.random.default_rng(0).integers(0, 3 * S, 30).tolist():
        expected = QuantityMap(grid_at(plant, t_ns), measured).evaluate(plant.state(t_ns, 77 * S))
        assert sampler(t_ns, 77 * S)[0] == pytest.approx(expected, abs=1e-11)
        assert (abs(expected) <= 1.01 * peaks).all()


@pytest.mark.parametrize("swing", [True, False])
def test_a_dip_forces_iccm_and_the_link_returns(swing):
    plant = plant_of(event("voltage-dip", bus=1, depth="15 %", end="1.3 s"), swing=swing)
    sampler = plant.sampler(quantities("iccm:rectifier", "iccm:inverter", "Vm:1", "Idc:d2:d3", "alpha:rectifier"))
    assert sampler(12 * S // 10)[0] == pytest.approx([1, 1, 0.85 * 1.02, 0.9 * 3.5, np.radians(5)], rel=1e-6)
    assert sampler(S - 1)[0][:2].tolist() == [0, 0]
    assert sampler(DAY)[0] == pytest.approx(sampler(0)[0], rel=1e-5)


def test_a_slow_sag_takes_a_link_into_iccm_and_out_without_passing_alpha_min():
    sag = event("load-ramp", bus=5, q="250 Mvar", end="3 s")
    plant = plant_of(sag, sag | {"q": "-250 Mvar", "start": "4 s", "end": "6 s"})
    times_s = np.linspace(0, 10, 1001)
    assert series(plant, "iccm:inverter", [0, 4, 10])[0].tolist() == [0, 1, 0]
    assert series(plant, "alpha:rectifier", times_s)[0].real.min() == pytest.approx(np.radians(5), abs=1e-6)
    assert worst_at_any_instant(plant) < 2e-8


@pytest.mark.parametrize(("keys", "lag_s"), [({}, 0.05), ({"lag": "2 s"}, 2)])
def test_a_converter_follows_a_step_of_its_order_with_its_time_constant(keys, lag_s):
    plant, after_s = plant_of(event("dc-order", converter="rectifier", order="3 pu", **keys)), np.arange(40) * lag_s / 4
    expected = 3 + (SIX_BUS.lccs[0].order - 3) * np.exp(-after_s / lag_s)
    assert series(plant, "Idc:d2:d3", 1 + after_s)[0] == pytest.approx(expected, abs=1e-7)


def test_a_vsc_trails_a_ramp_of_its_order_by_its_time_constant():
    vsc, state = HYBRID.vscs[HYBRID.vsc_index["fixed"]], hybrid("VSC order").state
    index, before = HYBRID.vsc_index["fixed"], state(0).vsc_power
    moved = [(state(round(t_s * S)).vsc_power - before)[index].real for t_s in (1.45, 1.55, 100)]
    assert moved == pytest.approx(np.array([0.4 / 0.5, 1 - 0.1 / np.e, 1]) * (-0.5 - vsc.p), rel=5e-3)


def test_an_oscillation_has_its_amplitude_and_frequency_and_ends():
    plant = plant_of(event("oscillation", bus=5, p="10 MW", frequency="2 Hz", end="3.1 s"), swing=False)
    times_s = np.arange(0.005, 4, 0.01)
    expected = -1 - 0.1 * np.sin(4 * np.pi * (times_s - 1)) * ((times_s > 1) & (times_s < 3.1))
    assert series(plant, "P:5", times_s)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("swing", [True, False])
def test_an_open_branch_reads_zero_and_the_bus_behind_it_is_dead_until_it_recloses(swing):
    plant = plant_of(event("breaker-open", ends=(5, 2), end="2 s"), swing=swing)
    sampler = plant.sampler(quantities("V:5", "closed:2:5", "closed:1:2", "I:2:5", "Im:5:2"))
    values, frequency_hz, _ = sampler(S)
    assert values.tolist() == [0, 0, 1, 0, 0]
    assert frequency_hz == pytest.approx(50, abs=1)
    assert [grid_at(plant, t_ns).buses[4].in_service for t_ns in (S - 1, S, 2 * S - 1, 2 * S)] == [1, 0, 0, 1]
    assert grid_at(plant, 2 * S) is SIX_BUS
    assert abs(sampler(DAY)[0]) == pytest.approx(abs(sampler(0)[0]), rel=1e-6)
    assert worst_at_any_instant(plant) < 2e-8


def test_a_generator_can_be_cut_off_only_once_it_has_tripped():
    grid, cut = replace(load_grid("case9"), frequency_hz=60.0), event("breaker-open", ends=(3, 6))
    with pytest.raises(InputError, match=r'rig.toml: plant.event\[1\]: this cuts off "3" .* add a "generator-trip"'):
        plant_of(cut, grid=grid)
    plant = plant_of(cut, event("generator-trip", bus=3), grid=grid)
    assert abs(plant.state(DAY).voltages) == pytest.approx(abs(solve_power_flow(grid_at(plant, DAY)).state.voltages))


@pytest.mark.parametrize("end", ["1.000000001 s", "2400 h"])
def test_memory_does_not_grow_with_the_length_of_a_ramp_or_of_a_pause(end):
    plant = plant_of(event("load-ramp", bus=5, p="40 MW", end=end), event("load-step", "9000 h", bus=5, p="-40 MW"))
    assert len(plant.stretches) < 100
    assert worst_at_any_instant(plant) < 2e-8
