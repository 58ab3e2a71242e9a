import numpy as np
import pytest

import hil
from hil.grid import cover as covering
from hil.grid.cover import cover


def times_seen(grid, buses):
    seen = np.zeros(len(grid.buses), int)
    for bus in buses:
        name = grid.buses[bus].name
        neighbours = {
            b.to_bus if b.from_bus == name else b.from_bus for b in grid.branches if name in (b.from_bus, b.to_bus)
        }
        seen[[grid.bus_index[each] for each in {name, *neighbours}]] += 1
    return seen


# The optima that the PMU placement literature reports for these systems without zero injections.
@pytest.mark.parametrize(
    ("case", "times", "fewest"),
    [("case14", 1, 4), ("case30", 1, 10), ("case57", 1, 17), ("case118", 1, 32), ("case300", 1, 87),
     ("case14", 2, 9), ("case57", 2, 33), ("case118", 2, 68)],
)  # fmt: skip
def test_the_cover_is_the_known_minimum_and_the_greedy_one_is_near_it(case, times, fewest, monkeypatch):
    grid = hil.load_grid(case)
    best = cover(grid, times)
    monkeypatch.setattr(covering, "_MOST_BUSES_FOR_MILP", 0)
    greedy = cover(grid, times)
    assert len(best) == fewest <= len(greedy) <= 1.1 * fewest + 1
    assert min(times_seen(grid, best).min(), times_seen(grid, greedy).min()) >= times


def test_no_pmu_stands_inside_a_converter_station():
    grid = hil.load_grid("six-bus-lcc")
    assert [grid.buses[bus].name for bus in cover(grid, 1)] == ["2", "3"]
    assert [grid.buses[bus].name for bus in cover(grid, 2)] == ["1", "2", "3", "4", "5", "6"]
