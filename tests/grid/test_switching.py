import pickle
from dataclasses import replace

import numpy as np
import pytest

from hil.grid import switching
from hil.grid.file import load_grid
from hil.grid.quantity import Quantity
from hil.grid.state import QuantityMap
from hil.grid.switching import dead_buses, switchable, switched


def rebuilt(grid, flipped):
    branches = (replace(each, in_service=each.in_service != (k in flipped)) for k, each in enumerate(grid.branches))
    return replace(grid, branches=tuple(branches))


@pytest.mark.parametrize("longest_search", [2, 400])
def test_a_switched_grid_is_the_one_built_with_those_branches(longest_search, monkeypatch):
    monkeypatch.setattr(switching, "_LONGEST_SEARCH", longest_search)
    rng, whole = np.random.default_rng(1), load_grid("case57")
    grid = rebuilt(whole, set(rng.choice(80, 25)))
    grid = replace(grid, buses=tuple(replace(bus, in_service=bus.name != "20") for bus in grid.buses))
    quantities = [Quantity("I", *ends, circuit) for ends, parallel in grid.circuits.items() for circuit in parallel]
    quantities += [Quantity("P", bus.name) for bus in grid.buses]
    measured, counts, deaths = QuantityMap(grid, quantities), set(), 0
    for _ in range(40):
        flipped = set(rng.choice(np.flatnonzero(switchable(grid)), rng.integers(1, 6)).tolist())
        quick, slow = switched(grid, flipped), rebuilt(grid, flipped)
        assert quick.ac.island_of.tolist() == slow.ac.island_of.tolist()
        assert quick.all_branches == pickle.loads(pickle.dumps(quick)).branches == slow.branches
        assert dead_buses(quick, grid).tolist() == dead_buses(slow, grid).tolist()
        ends = {*grid.ac.from_bus[list(flipped)], *grid.ac.to_bus[list(flipped)]}
        terms = measured.on(quick, [k for k, at in enumerate(measured.locations) if at.index in ends]).terms
        expected = QuantityMap(slow, quantities).terms
        assert (terms.indptr.tolist(), terms.indices.tolist()) == (expected.indptr.tolist(), expected.indices.tolist())
        assert np.allclose(terms.data, expected.data, rtol=1e-13)
        counts.add(quick.ac.island_count - grid.ac.island_count)
        deaths += dead_buses(quick, grid).any()
    assert {-1, 0, 1} <= counts
    assert deaths
