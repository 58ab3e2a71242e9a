from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hil.errors import NoSolutionError
from hil.grid.elements import Branch, Bus, Generator, Load, Machine
from hil.grid.file import load_grid
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from tests.plant.plants import S, event, grid_at, plant_of, series

H, XD, XE, P = 3.5, 0.3, 0.4, 0.8
ONE_MACHINE = Grid(
    "one machine",
    frequency_hz=60.0,
    buses=(Bus("g"), Bus("grid")),
    loads=(Load("g"),),
    generators=(
        Generator("g", P, voltage=1.0, machine=Machine(1.0, H, XD, 0.0)),
        Generator("grid", voltage=1.0, slack=True, machine=None),
    ),
    branches=(Branch("g", "grid", x=XE),),
)


def test_one_machine_on_an_infinite_bus_swings_at_the_textbook_frequency():
    v = np.exp(1j * np.arcsin(P * XE))
    emf = v + XD * (v - 1) / XE
    textbook_hz = np.sqrt(2 * np.pi * 60 * emf.real / (XD + XE) / (2 * H)) / (2 * np.pi)
    plant, times_s = plant_of(event("load-step", bus="g", p="1 MW"), grid=ONE_MACHINE), np.arange(6, 15, 0.002)
    rising = times_s[1:][np.diff(np.sign(series(plant, "V:g", times_s)[2])) > 0]
    assert 1 / np.diff(rising).mean() == pytest.approx(textbook_hz, rel=0.01)
    assert plant.stretches[-1].start_ns < 60 * S  # though it has no damping of its own


def test_a_long_deep_dip_loses_synchronism_and_a_short_one_does_not():
    dip = event("voltage-dip", bus="g", depth="90 %")
    plant_of(dip | {"end": "1.1 s"}, grid=ONE_MACHINE)
    with pytest.raises(NoSolutionError, match=r'rig.toml: plant.event\[1\]: by 1\.\d+ s, .* "g" loses synchronism'):
        plant_of(dip | {"end": "1.6 s"}, grid=ONE_MACHINE)


def test_a_collapse_names_its_event_and_time():
    sine = event("oscillation", bus=5, q="900 Mvar", frequency="0.2 Hz", end="6 s")
    with pytest.raises(NoSolutionError, match=r"rig.toml: plant.event\[1\]: by 1\.\d+ s, the voltage collapses"):
        plant_of(sine, swing=False)


def test_three_machines_swing_as_scipy_integrates_the_manuals_model_on_the_reduced_network():
    grid = replace(load_grid("case9"), frequency_hz=60.0)
    inertias_s, reactances = np.array([23.64, 6.4, 3.01]), np.array([0.0608, 0.1198, 0.1813])
    machines = (Machine(1.0, h, x) for h, x in zip(inertias_s, reactances, strict=True))
    grid = replace(
        grid, generators=tuple(replace(g, machine=m) for g, m in zip(grid.generators, machines, strict=True))
    )
    plant = plant_of(event("breaker-open", "0 s", ends=(8, 9)), grid=grid, frequency={"1": "60 Hz"})
    loads = np.zeros(9, dtype=complex)
    for load in grid.loads:
        loads[grid.bus_index[load.bus]] += complex(load.p, load.q)

    def operating_point(grid):
        v = solve_power_flow(grid).state.voltages
        currents = (grid.ac.admittance @ v)[:3]
        emfs = v[:3] + 1j * reactances * currents
        return np.angle(emfs), np.r_[(v[:3] * currents.conj()).real, abs(emfs), abs(v)]

    (angles, before), (_, after) = operating_point(grid), operating_point(grid_at(plant, 0))
    network, sources = grid_at(plant, 0).ac.admittance.toarray(), np.r_[1 / (1j * reactances), np.zeros(6)]

    def voltages_and_surplus(t_s, angles):
        powers, emfs, rated = np.split(after + (before - after) * np.exp(-t_s), [3, 6])
        emfs = emfs * np.exp(1j * angles)
        v = np.linalg.solve(network + np.diag(sources + loads.conj() / rated**2), sources * np.r_[emfs, np.zeros(6)])
        return v, powers - (emfs * ((emfs - v[:3]) * sources[:3]).conj()).real

    def swing(t_s, y):
        return np.r_[120 * np.pi * y[3:], voltages_and_surplus(t_s, y[:3])[1] / (2 * inertias_s) - y[3:]]

    times_s = np.linspace(0, 10, 101)
    solved = solve_ivp(swing, (0, 10), np.r_[angles, 0, 0, 0], "DOP853", times_s, rtol=1e-10, atol=1e-12)
    for t_s, y in zip(times_s, solved.y.T, strict=True):
        assert plant.state(round(t_s * S)).voltages == pytest.approx(voltages_and_surplus(t_s, y[:3])[0], abs=1e-6)
