import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.grid.elements import Branch, Bus
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import Location, base_of, locate, parse_quantity
from hil.grid.state import QuantityMap, state_values
from tests.grid.grids import SIX_BUS

STATE = solve_power_flow(SIX_BUS).state
V2, V5 = STATE.voltages[[1, 4]]
I25 = (V2 - V5) / 0.02j
IDC = 3.5
VD2 = 1 + IDC * 1.13 / 484
VALUES = {
    "V:2": V2, "Vm:2": abs(V2), "I:2:5": I25, "I:5:2:1": -I25, "Im:2:5": abs(I25), "I:5": -I25, "I:2": 0,
    "P:5": -1, "Q:5": -0.5, "P:2:5": 1, "Q:2:5": 0.5 + 0.02 * abs(I25) ** 2, "Q:5:2": -0.5,
    "Vdc:d2": VD2, "Idc:d2:d3": IDC, "Idc:d3:d2": -IDC, "Idc:d3": -IDC, "Pdc:d2": VD2 * IDC,
    "alpha:rectifier": math.acos(STATE.lcc_cos[0]), "gamma:inverter": math.acos(STATE.lcc_cos[1]),
    "M:rectifier": VD2 / math.sqrt(2) / abs(V2), "P:2:c2": VD2 * IDC, "Pdc:d3:d2": -IDC,
}  # fmt: skip
PARALLEL = Grid(
    "parallel",
    buses=(Bus("1"), Bus("2")),
    branches=(Branch("1", "2", x=1), Branch("2", "1", x=1), Branch("1", "2", x=1, circuit="BL")),
)


def mapped(names):
    return QuantityMap(SIX_BUS, [parse_quantity(name) for name in names])


@given(st.lists(st.sampled_from(list(VALUES))))
def test_any_list_of_quantities_has_the_values_worked_out_by_hand(names):
    assert mapped(names).evaluate(STATE) == pytest.approx([VALUES[name] for name in names], abs=1e-6)
    assert [str(parse_quantity(name)) for name in names] == names


def test_the_linear_rows_give_the_linear_quantities():
    quantities = mapped(VALUES)
    linear = quantities.terms[: len(VALUES)] @ STATE.vector()
    assert np.isclose(linear, quantities.evaluate(STATE))[quantities.is_linear].all()
    assert quantities.is_linear.sum() == 9


def test_an_unknown_voltage_spoils_only_what_depends_on_it():
    voltages = STATE.voltages.copy()
    voltages[4] = np.nan
    state = replace(STATE, voltages=voltages, lcc_cos=np.array([np.nan, 1.0001]))
    values = mapped(["V:2", "P:2:1", "I:2:5", "Vdc:d2", "alpha:rectifier"]).evaluate(state)
    assert np.isnan(values).tolist() == [False, False, True, False, True]
    shown = json.loads(json.dumps(state_values(SIX_BUS, state), allow_nan=False))
    assert [shown[name] for name in ("V:1", "V:5", "alpha:rectifier", "gamma:inverter")] == [
        [1.02, 0],
        None,
        None,
        0,
    ]


@given(st.lists(st.sampled_from(["V", "I", "Idc", "alpha", "M", "2", "1", "d2", "", " ", "x"]), max_size=5))
def test_any_spelling_is_located_or_refused(parts):
    try:
        quantity = parse_quantity(":".join(parts))
        locate(SIX_BUS, quantity)
    except InputError:
        return
    assert str(quantity) == ":".join(parts)


@pytest.mark.parametrize(
    ("name", "base"),
    [("V:2", 288_675.13), ("I:2:c2", 115.47005), ("Im:c2:2", 641.5003), ("Q:3", 1e8), ("Vdc:d2", 220e3),
     ("Idc:d2:d3", 454.54545), ("Pdc:d3", 1e8), ("gamma:inverter", 1)],
)  # fmt: skip
def test_bases_are_what_a_device_sees(name, base):
    assert base_of(SIX_BUS, parse_quantity(name)) == pytest.approx(base)


def test_a_circuit_goes_by_its_id_or_else_its_order():
    found = [locate(PARALLEL, parse_quantity(f"I:2:1:{circuit}")) for circuit in ("1", "2", "BL")]
    assert found == [Location(1, 0, False), Location(1, 1, True), Location(1, 2, False)]


@pytest.mark.parametrize(
    ("grid", "text", "message"),
    [
        (SIX_BUS, "V2", "not a quantity"),
        (SIX_BUS, "Vdcc:d2", 'did you mean "Vdc"'),
        (SIX_BUS, "V:2:1", "write it as V:BUS$"),
        (SIX_BUS, "V:C2", 'no bus "C2"; did you mean "c2"'),
        (SIX_BUS, "I:2:3", 'no branch joins "2" to "3"; it is joined to "1", "5", "c2"'),
        (SIX_BUS, "I:d2:d3", 'a DC bus; did you mean "Idc:d2:d3"'),
        (SIX_BUS, "Vdc:2", 'an AC bus; did you mean "V:2"'),
        (SIX_BUS, "Q:d2", "Q is measured on AC buses"),
        (SIX_BUS, "alpha:inverter", '"gamma:inverter"'),
        (SIX_BUS, "M:rectifer", 'did you mean "rectifier"'),
        (PARALLEL, "I:1:2", 'parallel here; choose from "I:1:2:1", "I:1:2:2", "I:1:2:BL"'),
        (PARALLEL, "I:1:2:3", 'no circuit "3"'),
        (PARALLEL, "V:1", "no base voltage"),
    ],
)
def test_a_wrong_quantity_gets_a_suggestion(grid, text, message):
    with pytest.raises(InputError, match=message):
        base_of(grid, parse_quantity(text))
