from dataclasses import replace

import pytest

from hil.estimation.survey.rules import apply_rules
from hil.grid.elements import Branch, Bus
from hil.grid.file import load_grid
from hil.grid.model import Grid
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap

LINK_STATES = ("Vdc:d2", "Vdc:d3", "alpha:rectifier", "gamma:inverter")


def rules(grid, names):
    return apply_rules(QuantityMap(grid, [parse_quantity(name) for name in names]))


def lines(*pairs, zero_injections=""):
    buses = tuple(Bus(name, zero_injection=name in zero_injections) for name in sorted(set("".join(pairs))))
    return Grid("lines", buses=buses, branches=tuple(Branch(*pair, x=0.1) for pair in pairs))


@pytest.mark.parametrize(("zero_injections", "last"), [("b", "R4"), ("", None)])
def test_r4_passes_through_a_bus_only_if_the_grid_declares_no_injection(zero_injections, last):
    found = rules(lines("ab", "bc", zero_injections=zero_injections), ["V:a", "I:a:b"])
    assert found == {"V:a": "R1", "V:b": "R2", "V:c": last}


def test_r3_gives_r4_the_line_between_two_observed_buses():
    grid = lines("ab", "bc", "bd", zero_injections="b")
    assert rules(grid, ["V:a", "I:a:b"])["V:d"] is None
    assert rules(grid, ["V:a", "I:a:b", "V:c"])["V:d"] == "R4"


@pytest.mark.parametrize(("zero_injections", "rule"), [("b", "R5"), ("", None)])
def test_r5_takes_a_zero_injection_bus_whose_lines_are_all_observed(zero_injections, rule):
    assert rules(lines("ab", "bc", zero_injections=zero_injections), ["I:a:b", "I:c:b"])["V:b"] == rule


@pytest.mark.parametrize(
    ("names", "rule"),
    [
        ([*LINK_STATES, "Idc:d2:d3"], "R6"),
        (["V:2", "I:2:c2", "V:3"], "R7"),
        (["V:2", "I:2:c2", "Vdc:d2", "Vdc:d3"], None),  # nothing gives an angle at the inverter
        (["V:2", "V:3"], "R7"),  # the first line of Table 1
        (["V:2"], None),
    ],
)
def test_a_link_is_seen_by_its_own_meters_or_by_a_proper_set_of_four(names, rule):
    found = rules(load_grid("six-bus-lcc"), names)
    assert [found[name] for name in LINK_STATES] == [rule] * 4


def test_r7_carries_on_into_the_far_island():
    found = rules(load_grid("six-bus-lcc"), ["V:2", "I:2:c2", "I:3:c3", "I:3:4"])
    assert (found["V:3"], found["V:4"], found["V:6"]) == ("R7", "R2", "R4")


def test_the_rules_say_nothing_of_a_dc_grid_that_is_no_plain_link():
    grid = load_grid("six-bus-lcc")
    assert "Vdc:d2" not in rules(replace(grid, lccs=grid.lccs[:1]), ["V:2"])
