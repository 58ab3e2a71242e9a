import pickle
from dataclasses import replace

from hil.grid.elements import Branch, Bus, Load
from hil.grid.model import Grid
from tests.grid.grids import SIX_BUS, random_grid

CHAIN = Grid(
    "chain",
    buses=(Bus("1"), Bus("7"), Bus("1866")),
    branches=(Branch("1", "7", x=1), Branch("7", "1866", x=1)),
)


def test_the_six_bus_grid_has_two_islands_and_two_zero_injections():
    assert [[SIX_BUS.buses[k].name for k in island] for island in SIX_BUS.islands] == [
        ["1", "2", "5", "c2"],
        ["3", "4", "6", "c3"],
    ]
    assert [bus.name for bus, zero in zip(SIX_BUS.buses, SIX_BUS.zero_injections, strict=True) if zero] == [
        "2",
        "3",
    ]


def test_a_bare_topology_has_only_the_zero_injections_that_it_states():
    assert not CHAIN.zero_injections.any()
    stated = replace(CHAIN, buses=(Bus("1"), Bus("7", zero_injection=True), Bus("1866")))
    assert stated.zero_injections.tolist() == [False, True, False]


def test_a_bus_may_deny_being_a_zero_injection():
    loaded = replace(CHAIN, loads=(Load("1"),), buses=(Bus("1"), Bus("7"), Bus("1866", zero_injection=False)))
    assert loaded.zero_injections.tolist() == [False, True, False]


def test_a_dc_junction_is_a_zero_injection():
    assert random_grid(0).dc_zero_injections.tolist() == [False, False, False, True]


def test_a_bus_out_of_service_splits_its_island_and_is_in_none():
    split = replace(CHAIN, buses=(Bus("1"), Bus("7", in_service=False), Bus("1866")))
    assert split.ac.island_of.tolist() == [0, -1, 1]
    assert [island.tolist() for island in split.islands] == [[0], [2]]


def test_a_grid_pickles_without_its_caches():
    assert SIX_BUS.islands
    copy = pickle.loads(pickle.dumps(SIX_BUS))
    assert copy == SIX_BUS
    assert "islands" not in vars(copy)
