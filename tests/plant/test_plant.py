import pickle
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError, NoSolutionError
from hil.grid.powerflow import solve_power_flow
from hil.grid.state import QuantityMap
from hil.inputs.tables import validate
from hil.plant import Plant, PlantSettings
from tests.grid.grids import SIX_BUS, random_grid, worst_violation
from tests.plant.plants import S, plant_of, quantities

DAY = 86_400 * S
RAMP = {"kind": "load-ramp", "bus": 5, "p": "150 MW", "q": "60 Mvar", "start": "1 s", "end": "9 s"}
STEP = {"kind": "load-step", "bus": "6", "p": "-40 MW", "start": "4 s"}
ORDER = {"kind": "dc-order", "converter": "rectifier", "order": "0.5 pu", "start": "2 s", "end": "5 s"}
BACK = ORDER | {"order": "3 pu", "start": "6 s", "end": "12 s"}
DIP = {"kind": "voltage-dip", "bus": 1, "depth": "15 %", "start": "1 s", "end": "1.3 s"}
OPEN = {"kind": "breaker-open", "from": 2, "to": 5, "start": "1 s"}
TRIP = {"kind": "generator-trip", "bus": 1, "start": "1 s"}
NAMES = [
    "Vdc:d2",
    "V:3",
    "I:2:c2",
    "V:5",
    "P:5",
    "Q:3:6",
    "Im:1:2",
    "Idc:d2:d3",
    "alpha:rectifier",
    "M:inverter",
]


BUSY = plant_of(BACK, RAMP, STEP, ORDER, swing=False)
CORNERS = st.builds(lambda second, beside: second * S + beside, st.integers(0, 12), st.integers(-1, 1))
TIMES = st.integers(-S, 13 * S) | CORNERS | st.integers(-400 * DAY, 400 * DAY)


@given(TIMES)
def test_physics_and_set_points_hold_at_any_time_through_overlapping_events(t_ns):
    state = BUSY.state(t_ns)
    added = {"5": np.interp(t_ns, [S, 9 * S], [0, 1]) * (1.5 + 0.6j), "6": -0.4 * (t_ns >= 4 * S)}
    assert worst_violation(SIX_BUS, state, added) < 1e-8
    order = np.interp(t_ns / S, [2, 5, 6, 12], [SIX_BUS.lccs[0].order, 0.5, 0.5, 3])
    assert state.lcc_idc == pytest.approx([order, order], abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_physics_holds_through_a_heavy_ramp_on_a_random_grid(seed):
    grid = random_grid(seed)
    plant = plant_of(RAMP | {"bus": "b3", "p": "12 pu", "q": "1 pu"}, grid=grid, swing=False)
    for share in np.random.default_rng(seed).uniform(0, 1, 100):
        t_ns = S + round(share * 8 * S)
        assert worst_violation(grid, plant.state(t_ns), {"b3": (t_ns - S) / (8 * S) * (12 + 1j)}) < 1e-8


@pytest.mark.parametrize(("end", "end_ns"), [("1 ns", 1), ("3 ns", 3), ("2400 h", 100 * DAY)])
def test_a_ramp_may_be_of_any_length(end, end_ns):
    plant = plant_of(RAMP | {"start": "0 s", "end": end}, swing=False)
    for t_ns in 0, end_ns // 3, end_ns - 1, end_ns:
        assert worst_violation(SIX_BUS, plant.state(t_ns), {"5": t_ns / end_ns * (1.5 + 0.6j)}) < 1e-8
    assert len(plant.stretches) < 15


@given(st.lists(st.sampled_from(NAMES)), st.lists(TIMES, min_size=1, max_size=5))
def test_a_sampler_agrees_with_the_state_in_any_order_of_times(names, times_ns):
    sampler, mapped = BUSY.sampler(quantities(*names)), QuantityMap(SIX_BUS, quantities(*names))
    for t_ns in times_ns:
        assert sampler(t_ns)[0] == pytest.approx(mapped.evaluate(BUSY.state(t_ns)), abs=1e-11)


def test_each_island_turns_at_the_frequency_that_its_samplers_report():
    plant, frequencies_hz = plant_of(), []
    for name in "V:5", "I:3:6":
        sampler = plant.sampler(quantities("Vdc:d2", name))
        (before, frequency_hz, rocof_hz_s), after = sampler(DAY), sampler(DAY + S)[0]
        assert after / before == pytest.approx([1, np.exp(2j * np.pi * (frequency_hz - 50))])
        assert rocof_hz_s == 0
        frequencies_hz.append(frequency_hz)
    assert frequencies_hz == pytest.approx([50.02, 49.961459], abs=1e-9)
    assert plant.sampler(quantities("Vdc:d2"))(0)[1] == 50


def test_stated_frequencies_hold_their_angle_for_decades():
    plant = plant_of(frequency={"5": "50.25 Hz", "c3": "50 Hz"})
    turns = np.array([1j, 1])[SIX_BUS.ac.island_of]
    expected = solve_power_flow(SIX_BUS).state.voltages * turns
    assert plant.state(np.int64(20_000 * DAY + S)).voltages == pytest.approx(expected, abs=1e-13)


def test_phasors_turn_with_utc_while_events_follow_the_run():
    sampler, utc_ns = BUSY.sampler(quantities("V:1", "P:5")), 1_800_000_000 * S + 25 * S
    assert sampler(5 * S, utc_ns=utc_ns)[0] == pytest.approx([-1.02, -1.75])
    assert BUSY.state(5 * S, utc_ns=utc_ns).voltages[0] == pytest.approx(-1.02)


def test_peaks_cover_every_event():
    assert BUSY.peaks(quantities("P:5", "P:6", "Idc:d3:d2", "V:1")) == pytest.approx([2.5, 1, 3.5, 1.02])


@pytest.mark.parametrize("t_ns", [-S, 3 * S])
def test_a_caller_cannot_change_the_truth(t_ns):
    copy, sampler = pickle.loads(pickle.dumps(BUSY)), BUSY.sampler(quantities("V:5"))
    BUSY.state(t_ns).voltages[:] = 0
    sampler(t_ns)[0][:] = 0
    assert (BUSY.state(t_ns).vector() == copy.state(t_ns).vector()).all()
    assert sampler(t_ns)[0] == pytest.approx(copy.state(t_ns).voltages[4])


def test_the_manuals_example_runs():
    manual = (Path(__file__).parents[2] / "docs/grids/plant.md").read_text(encoding="utf-8")
    table = tomllib.loads(re.search(r"```toml\n(.*?)```", manual, re.S)[1])["plant"]
    plant = Plant(SIX_BUS, validate(PlantSettings, table, "plant.md"), "plant.md")
    assert plant.sampler(quantities("P:5", "P:6"))(DAY)[0] == pytest.approx([-1.6, -0.8])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            {"event": [RAMP | {"kind": "load-rmap"}]},
            'event[1]: unknown kind "load-rmap"; did you mean "load-ramp"',
        ),
        ({"event": [STEP, RAMP | {"bus": "55"}]}, 'event[2].bus: the grid has no bus "55"'),
        ({"event": [RAMP | {"bus": "2"}]}, 'event[1].bus: the grid declares that bus "2" has no load'),
        ({"event": [RAMP | {"end": "1 s"}]}, 'event[1]: "end" must come after "start"'),
        ({"event": [RAMP | {"p": 50}]}, "event[1].p: 50 needs a unit"),
        ({"event": [{"kind": "load-step", "bus": 5, "start": "1 s"}]}, "event[1]: say how much load"),
        ({"event": [ORDER | {"converter": "rect"}]}, 'event[1].converter: the grid has no converter "rect"'),
        (
            {"event": [ORDER | {"order": "300 MW"}]},
            'event[1].order: "rectifier" controls its current: "300 MW"',
        ),
        ({"event": [ORDER, BACK | {"start": "4 s"}]}, "event[2].start: plant.event[1] is still moving"),
        ({"event": [DIP | {"bus": "2"}]}, 'event[1].bus: the grid declares that bus "2" has no load'),
        ({"event": [DIP | {"depth": "100 %"}]}, "event[1].depth: it must lie between 0 and 99 %"),
        ({"event": [DIP, DIP]}, "event[2].start: plant.event[1] still holds this bus down"),
        ({"event": [OPEN | {"to": "6"}]}, 'event[1]: "closed:2:6": no branch joins "2" to "6"'),
        ({"event": [OPEN | {"to": "c2"}]}, "event[1]: that branch is part of a converter's station"),
        ({"event": [OPEN | {"from": "d2", "to": "d3"}]}, 'event[1]: "d2" is a DC bus, and the plant has no DC'),
        ({"event": [OPEN | {"to": "1"}]}, 'event[1]: this cuts converter "rectifier" off from every generator'),
        ({"event": [OPEN, OPEN | {"start": "2 s"}]}, "event[2].start: plant.event[1] still has this branch open"),
        ({"event": [TRIP]}, 'event[1]: this leaves no generator to hold the island of bus "1"'),
        ({"event": [TRIP | {"bus": 5}]}, 'event[1]: bus "5" has no generator in service'),
        (
            {"event": [TRIP | {"unit": 2}]},
            'event[1]: say which generator of bus "1" trips; for "unit", choose from "1"',
        ),
        ({"event": [RAMP | {"kind": "oscillation", "frequency": "1 kHz"}]}, "event[1]: it lasts 8000 cycles"),
        (
            {"event": [{"kind": "frequency-ramp", "bus": 1, "rocof": "1 Hz/s", "start": "0 s", "end": "6 s"}]},
            "event[1]: the frequency moves by more than 10 %",
        ),
        ({"frequency": {"9": "50 Hz"}}, 'frequency.9: the grid has no bus "9"'),
        ({"frequency": {"1": "20 mHz"}}, "frequency.1: 0.02 Hz is more than 10 % from the nominal 50 Hz"),
        ({"frequency": {"1": "50 Hz", "5": "50.1 Hz"}}, 'frequency.5: bus "1" is in the same island'),
        (
            {"frequency": "50.02 Hz"},
            'frequency: name each island by one of its buses, as in frequency.1 = "50.02 Hz"',
        ),
    ],
)
def test_a_bad_setting_names_file_place_and_cause(table, message):
    with pytest.raises(InputError, match=re.escape(f"rig.toml: plant.{message}")):
        plant_of(**table)


def test_an_event_that_the_grid_cannot_carry_is_named():
    with pytest.raises(NoSolutionError, match=r"rig.toml: plant.event\[2\]: by 9 s, the power flow .* no solution"):
        plant_of(STEP | {"start": "0 s"}, RAMP | {"q": "4000 Mvar"})


def test_a_grid_without_a_slack_cannot_be_a_plant():
    with pytest.raises(InputError, match=r"rig.toml: .* has no slack"):
        plant_of(grid=replace(SIX_BUS, generators=()))
