"""Our estimates against those of power-grid-model's Newton-Raphson method, from the same noisy data."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import hil
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap

pytest.importorskip("power_grid_model", reason="needs the power-grid-model package")

from benchmarks.power_grid_model_peer import Peer

GRIDS = ["case14", "case118", "shifter"]
PHASOR_SIGMA = 1e-3
POLAR_LIMIT = 3 * PHASOR_SIGMA**2  # its voltage residuals are polar and ours rectangular: they differ in second order


@cache
def solved(name):
    if name == "shifter":
        grid = hil.load_grid("case14")
        shifted = (replace(b, shift_rad=0.15) if (b.from_bus, b.to_bus) == ("4", "9") else b for b in grid.branches)
        grid = replace(grid, branches=tuple(shifted))
        assert sum(branch.shift_rad != 0 for branch in grid.branches) == 1
    else:
        grid = hil.load_grid(name)
    return grid, solve_power_flow(grid).state


def sensors(grid, pmus, scada):
    """A PMU or else an RTU at each bus sees its voltage and its branches. An RTU sees the injection too."""
    names = []
    for bus, zero_injection in zip(grid.buses, grid.zero_injections, strict=True):
        ends = [f"{a}:{b}:{circuit}" for (a, b), ids in grid.circuits.items() if a == bus.name for circuit in ids]
        if bus in pmus:
            names += [f"V:{bus.name}", *(f"I:{end}" for end in ends)]
        elif scada:
            places = ends if zero_injection else [bus.name, *ends]
            names += [f"Vm:{bus.name}", *(f"{kind}:{place}" for place in places for kind in "PQ")]
    return names


def largest_difference(method, grid, truth, names, peer_grid=None):
    """In any voltage, over three draws. The estimates' own errors are above 1e-4."""
    rng, quantities = np.random.default_rng(0), [parse_quantity(name) for name in names]
    exact = QuantityMap(grid, quantities).evaluate(truth)
    is_phasor = np.array([quantity.is_phasor for quantity in quantities])
    sigma = np.where(is_phasor, PHASOR_SIGMA, 5e-3) * np.maximum(np.abs(exact), 0.1)
    estimator = hil.make_estimator(method, grid, names, sigma)
    peer, differences = Peer(peer_grid or grid, names, exact, sigma), []
    for real, imaginary in rng.normal(size=(3, 2, len(names))):
        values = exact + sigma * (real + 1j * imaginary * is_phasor)
        theirs = peer.voltages(values, sigma, error_tolerance=1e-10, max_iterations=100)
        if not is_phasor.any():  # it puts the slack at 0°, where case118 has 30°
            slack = next(grid.bus_index[each.bus] for each in grid.generators if each.slack)
            theirs *= np.exp(1j * np.angle(truth.voltages[slack]))
        differences.append(estimator.estimate(values, max_removals=0).voltages - theirs)
    return np.abs(differences).max()


@pytest.mark.parametrize("name", GRIDS)
def test_unified_agrees_on_scada_alone(name):
    grid, truth = solved(name)
    assert largest_difference("unified", grid, truth, sensors(grid, pmus=(), scada=True)) < 1e-8


@pytest.mark.parametrize("name", GRIDS)
def test_unified_agrees_on_scada_with_phasors(name):
    grid, truth = solved(name)
    assert largest_difference("unified", grid, truth, sensors(grid, grid.buses[::3], scada=True)) < POLAR_LIMIT


@pytest.mark.parametrize("method", ["linear", "constrained"])
@pytest.mark.parametrize("name", GRIDS)
def test_the_phasor_methods_agree(name, method):
    grid, truth = solved(name)
    assert largest_difference(method, grid, truth, sensors(grid, grid.buses, scada=False)) < POLAR_LIMIT


def test_a_peer_without_the_phase_shift_disagrees():
    grid, truth = solved("shifter")
    names = sensors(grid, pmus=(), scada=True)
    assert largest_difference("unified", grid, truth, names, peer_grid=solved("case14")[0]) > 1e-3


@pytest.mark.parametrize("name", ["Q:1", "P:1", "I:1", "Im:1:2"])
def test_a_reading_that_the_peer_cannot_take_is_refused(name):
    with pytest.raises(ValueError, match=name):
        Peer(solved("case14")[0], ["Vm:1", name], np.ones(2, complex), np.ones(2))
