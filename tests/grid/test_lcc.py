import numpy as np
import pytest

from hil.grid.lcc import power_drawn, voltage_balance
from hil.grid.powerflow import solve_power_flow
from tests.grid.grids import SIX_BUS, random_grid

# equation, constants, variables
CASES = [
    (voltage_balance, (1.3, 0.1), (0.9 - 0.3j, 0.93, 1.05, 0.8)),
    (power_drawn, (1.0, 1.3, 0.1, 0.05), (0.98, 0.93, 0.8)),
    (power_drawn, (-1.0, 1.3, 0.1, 0.05), (0.98, 0.93, 0.8)),
    (power_drawn, (1.0, 1.3, 0.1, 0.05), (0.98, 1.2, 0.8)),
]


@pytest.mark.parametrize(("equation", "constants", "variables"), CASES)
def test_derivatives_match_finite_differences(equation, constants, variables):
    def slope(position, step):
        def at(change):
            return equation(*constants, *(x + change if k == position else x for k, x in enumerate(variables)))[0]

        return (at(step) - at(-step)) / 2e-6

    slopes = [slope(k, 1e-6) + (1j * slope(k, 1e-6j) if isinstance(x, complex) else 0) for k, x in enumerate(variables)]
    assert list(equation(*constants, *variables)[1:]) == pytest.approx(slopes, abs=1e-7)


@pytest.mark.parametrize(("grid", "alone"), [(SIX_BUS, [True, True]), (random_grid(3), [True, False, True])])
def test_the_three_balances_hold_at_a_power_flow(grid, alone):
    state, lcc = solve_power_flow(grid).state, grid.lcc
    v, vdc, idc = state.voltages, state.dc_voltages[lcc.dc_bus], state.lcc_idc
    drawn = -(grid.ac.admittance @ v)[lcc.terminal]
    assert lcc.alone.tolist() == alone
    assert np.abs(voltage_balance(lcc.gain, lcc.resistance, v[lcc.bus], state.lcc_cos, vdc, idc)[0]).max() < 1e-9
    assert (abs((v[lcc.terminal] * drawn.conj()).real - lcc.sign * vdc * idc) < 1e-9).tolist() == alone
    assert (abs(abs(drawn) - lcc.current_gain * idc) < 1e-9).tolist() == alone
