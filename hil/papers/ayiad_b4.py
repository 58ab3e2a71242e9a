"""Ayiad's CIGRE B4 study. Its noisy values are unpublished, so its one draw is set beside the spread of ours."""

from collections.abc import Iterator

import numpy as np

from hil.estimation import make_estimator
from hil.grid.arrays import Floats
from hil.grid.file import load_grid
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap, State
from hil.papers import ayiad_tables as printed
from hil.papers.figure import Figure

DRAWS = 1000

_AC_FLOWS = ("1:2:1", "1:2:2", "5:6", "5:8", "5:11", "6:11", "8:11", "13:15")
_DC_FLOWS = ("1:2", "3:8", "5:6", "12:13")
_ZERO_Q_BUSES = (3, 4, 6, 7, 8, 9, 10, 11, 12, 14, 16, 18, 20, 22)
_ZEROS = (*(f"Q:{bus}" for bus in _ZERO_Q_BUSES), "Pdc:6", "Pdc:7", "Pdc:9", "Pdc:13")
_VOLTAGES = ("Vm:1", "Vm:5", "Vm:13", "Vm:17", "Vm:19", "Vm:21", "Vdc:1", "Vdc:3")
# The paper counts its measurements in Table 6, and does not place them. This placement has those counts.
VARIANCES = (
    dict.fromkeys(_VOLTAGES, printed.VOLTAGE_VARIANCE)
    | {f"{kind}:{bus}": printed.INJECTION_VARIANCE for kind in "PQ" for bus in range(1, 23)}
    | {f"{kind}:{ends}": printed.FLOW_VARIANCE for ends in _AC_FLOWS for kind in "PQ"}
    | {f"Pdc:{bus}": printed.INJECTION_VARIANCE for bus in range(1, 16)}
    | {f"Pdc:{ends}": printed.FLOW_VARIANCE for ends in _DC_FLOWS}
    | dict.fromkeys(_ZEROS, printed.ZERO_VARIANCE)
    | {f"M:{converter}": printed.RATIO_VARIANCE for converter in range(1, 12)}
)
_STATES = {"angle": "AC angle, rad", "Vm": "AC magnitude, pu", "Vdc": "DC voltage, pu"}
_MOVED_BY_RATIOS = ("Vm", "Vdc", "ac")
_RATIOS = (
    "Table 1 trusts the other readings far less than their noise warrants, so the noisy voltage ratios pull the "
    "voltages. The paper's do not move, but then its estimated ratios (Table 7) are up to 2.3e-3 from the ratios of "
    "its estimated voltages. We test its figure against draws with exact ratios."
)


def figures() -> Iterator[Figure]:
    grid = load_grid("cigre-b4")
    truth = solve_power_flow(grid).state
    errors = {coupling: _errors(grid, truth, coupling, printed.RATIO_NOISE) for coupling in printed.MODES}
    exact_ratios = _errors(grid, truth, "unified", ratio_noise=0)
    for kind, largest in printed.LARGEST_ERRORS.items():
        for (coupling, mode), theirs in zip(printed.MODES.items(), largest, strict=True):
            study = f"B4, {mode}: largest error of {_STATES[kind]}"
            instead = exact_ratios[kind] if coupling == "unified" and kind in _MOVED_BY_RATIOS else None
            yield _among(study, theirs, printed.ROUNDING, errors[coupling][kind], instead)
    for side, theirs in printed.GAINS_DB.items():
        study = f"B4, unified over decentralised: mean error of {side.upper()} measurements, dB"
        ours, exact = (10 * np.log10(each[side] / errors["none"][side]) for each in (errors["unified"], exact_ratios))
        yield _among(study, theirs, 0, ours, exact if side in _MOVED_BY_RATIOS else None)


def _among(study: str, theirs: float, rounding: float, draws: Floats, exact_ratios: Floats | None) -> Figure:
    """The paper's draw must lie in the central 99 % of ours. A single failed draw makes that NaN."""
    low, median, high = np.percentile(draws, [0.5, 50, 99.5])
    ours, reason = f"median {median:.2g}; 99 % of {len(draws)} draws in {low:.2g} to {high:.2g}", None
    if exact_ratios is not None:
        low, median, high = np.percentile(exact_ratios, [0.5, 50, 99.5])
        ours, reason = f"{ours}; with exact ratios, median {median:.2g}", _RATIOS
    return Figure(study, f"{theirs:.4f}", ours, bool(low - rounding <= theirs <= high + rounding), reason)


def _errors(grid: Grid, truth: State, coupling: str, ratio_noise: float) -> dict[str, Floats]:
    """For each draw, the largest error of each kind of state and the mean error of each side's measurements."""
    measured = QuantityMap(grid, [parse_quantity(name) for name in VARIANCES])
    exact, sides = measured.evaluate(truth).real, np.array([quantity.side for quantity in measured.quantities])
    noise = np.where(sides == "converter", ratio_noise, printed.NOISE) * ~np.isin(list(VARIANCES), _VOLTAGES)
    draws = np.random.default_rng(0).normal(exact, noise / 3 * np.abs(exact), (DRAWS, len(exact)))
    if coupling != "unified":
        draws[:, sides == "converter"] = np.nan

    sigma = np.sqrt(list(VARIANCES.values())).tolist()
    estimator = make_estimator("unified", grid, list(VARIANCES), sigma, coupling=coupling)
    states = [estimator.estimate(values, max_removals=0).state for values in draws]
    ac, dc = np.array([state.voltages for state in states]), np.array([state.dc_voltages for state in states])
    misfit = np.abs([measured.evaluate(state) - exact for state in states])
    return {
        "angle": np.abs(np.angle(ac / truth.voltages)).max(axis=1),
        "Vm": np.abs(np.abs(ac) - np.abs(truth.voltages)).max(axis=1),
        "Vdc": np.abs(dc - truth.dc_voltages).max(axis=1),
    } | {side: misfit[:, sides == side].mean(axis=1) for side in printed.GAINS_DB}
