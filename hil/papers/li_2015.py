"""The `polar` method through the paper's events, noise, biases and control modes, and its Tables 1, 3 and 4."""

import math
import time
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from hil.estimation import make_estimator
from hil.estimation.estimate import Estimate
from hil.estimation.estimator import Estimator
from hil.estimation.survey.link import RCCM, Link
from hil.papers.figure import Figure
from hil.papers.li_2015_scenes import Recording, every_state

CITATION = (
    'Li and Vanfretti (2015), "A PMU-based state estimator considering classic HVDC links under different '
    'control modes"'
)

EXACT, ITERATIONS, MOST_ITERATIONS = 1e-12, 2, 37
EVENT, RECLOSED, INSTANTS = 250, 253, 1000  # at 50 a second
BOUNDARY_PMUS = ("V:3", "I:3:1", "I:3:5", "V:4", "I:4:2", "I:4:6")
BIASES_DEG = {
    "breaker": {"V:1": 7.5, "I:1:3": 30.0},
    "nine-bus": {"V:8": 7.5, "I:8:7": 30.0, "I:8:9": 30.0},
}
# The largest error of Table 2, and the SNR in dB and the weight that Table 3 gives for it.
TABLE_3 = {
    "|V|": (2e-4, 78.75, 7.5e7),
    "|I|": (3e-4, 75.23, 3.3e7),
    "angles": (math.radians(0.01), 79.93, 9.8e7),
    "DC": (1e-4, 84.77, 3e8),
}
TABLE_4 = {(0, 3): 237, (3, 6): 641, (6, 10): 113, (10, 20): 5, (20, math.inf): 4}  # of 1000, by milliseconds

_PLANT = 1e-8
_MOVING = (
    f"While the grid moves, the plant itself is only held to {_PLANT:.0e} pu in its equations, so that is the limit."
)
_OTHER_LINE = "The paper's grid is not published, and line 4-6 would split our stand-in, so a circuit of 5-6 opens."
_MORE_SETS = "The five more have both angles at the inverter, a case that the paper's steps leave out."


def figures() -> Iterator[Figure]:
    yield from _breaker()
    yield from _load_step()
    yield from _no_dc_measurement()
    yield from _noise()
    for scene, biases_deg in BIASES_DEG.items():
        yield from _biases(scene, biases_deg)
    yield from _control_modes()
    yield _table_1()


def _equal_weights(recording: Recording, **options: Any) -> Estimator:
    return make_estimator("polar", recording.grid, recording.names, 1e-4, angle_sigma="1e-4 rad", **options)


def _run(estimator: Estimator, frames: Any) -> list[Estimate]:
    """The paper removes no bad data."""
    return [estimator.estimate(values, max_removals=0) for values in frames]


def _at_rest_and_moving(study: str, recording: Recording, estimates: list[Estimate], moving: Any) -> Iterator[Figure]:
    errors, at_rest = recording.errors(estimates), recording.instants < EVENT
    most = max(estimate.iterations for estimate, is_at_rest in zip(estimates, at_rest, strict=True) if is_at_rest)
    error = errors[at_rest].max()
    yield Figure(
        f"{study}: before the event", f"under {EXACT:.0e}, in about {ITERATIONS} iterations",
        f"{error:.0e}, in {most}", bool(error < EXACT and most <= ITERATIONS),
    )  # fmt: skip
    error = errors[moving].max()
    reason = None if error < EXACT else _MOVING
    yield Figure(f"{study}: after it", f"mostly under {EXACT:.0e}", f"{error:.0e}", bool(error < _PLANT), reason)


def _breaker() -> Iterator[Figure]:
    recording = Recording("breaker", range(INSTANTS))
    estimator, estimates, times_s = _equal_weights(recording, control_mode="rccm"), [], [time.perf_counter()]
    for values in recording.values:
        estimates.append(estimator.estimate(values, max_removals=0))
        times_s.append(time.perf_counter())
    yield from _at_rest_and_moving("6.1, six buses", recording, estimates, recording.instants >= RECLOSED)
    error = recording.errors(estimates)[EVENT:RECLOSED].max()
    most = max(estimate.iterations for estimate in estimates[EVENT:RECLOSED])
    flagged = [instant for instant, estimate in enumerate(estimates) if not estimate.consistent]
    yield Figure(
        "6.1: a line open at 5 s, unknown to the model", f"a peak, in up to {MOST_ITERATIONS} iterations",
        f"{error:.0e}, in up to {most}; {len(flagged)} instants fail the chi-square test",
        bool(_PLANT < error < 0.1 and most <= MOST_ITERATIONS and flagged == list(range(EVENT, RECLOSED))), _OTHER_LINE,
    )  # fmt: skip
    times_ms = np.array([1e3 * (end - start) for start, end in pairwise(times_s)])
    for (low, high), printed in TABLE_4.items():
        span = f"{low} to {high} ms" if high < math.inf else f"{low} ms or more"
        ours = np.count_nonzero((low <= times_ms) & (times_ms < high))
        yield Figure(f"Table 4: {span}", f"{printed} of 1000", f"{ours} of {len(times_ms)}", None)
    yield Figure("Table 4: the median", "3 to 6 ms", f"{np.median(times_ms):.2f} ms", None)


def _load_step() -> Iterator[Figure]:
    recording = Recording("nordic", range(0, INSTANTS, 10))
    estimates = _run(_equal_weights(recording, control_mode="rccm"), recording.values)
    study = "6.2, Nordic32's load step, every 10th instant"
    yield from _at_rest_and_moving(study, recording, estimates, recording.instants >= EVENT)


def _no_dc_measurement() -> Iterator[Figure]:
    recording = Recording("breaker", range(0, INSTANTS, 10), BOUNDARY_PMUS)
    estimates = _run(_equal_weights(recording), recording.values)
    study = "6.3, no DC measurement, every 10th instant"
    yield from _at_rest_and_moving(study, recording, estimates, recording.instants >= EVENT)


def _noise() -> Iterator[Figure]:
    sigmas = {kind: largest / math.sqrt(3) for kind, (largest, _, _) in TABLE_3.items()}
    for kind, (_, snr_db, weight) in TABLE_3.items():
        our_db, our_weight = -20 * math.log10(sigmas[kind]), sigmas[kind] ** -2
        yield Figure(
            f"Table 3: {kind}", f"{snr_db} dB, weight {weight:.1e}", f"{our_db:.2f} dB, weight {our_weight:.1e}",
            abs(our_db - snr_db) < 0.01 and abs(our_weight / weight - 1) < 0.02,
        )  # fmt: skip
    recording = Recording("breaker", [each for each in range(0, INSTANTS, 4) if not EVENT <= each < RECLOSED])
    exact, kinds = recording.values, np.array([quantity.kind for quantity in recording.quantities])
    sigma = np.select([kinds == "V", kinds == "I"], [sigmas["|V|"], sigmas["|I|"]], sigmas["DC"])
    sigma /= np.where(np.isin(kinds, ("alpha", "gamma")), np.sin(exact[0].real), 1)  # the paper measures the cosine
    along, around = np.random.default_rng(0).normal(size=(2, *exact.shape))
    turns = np.exp(1j * sigmas["angles"] * around * np.isin(kinds, ("V", "I")))
    noisy = exact * (1 + sigma * along / abs(exact)) * turns
    estimator = make_estimator(
        "polar", recording.grid, recording.names, sigma.tolist(), angle_sigma=f"{sigmas['angles']} rad"
    )
    errors = recording.errors(_run(estimator, noisy))[:, : len(recording.grid.buses)]
    ours, raw = (math.sqrt(np.mean(each**2)) for each in (errors, abs(noisy - exact)[:, kinds == "V"]))
    yield Figure(
        "6.4, Table 3's noise, every 4th instant", "larger errors, acceptable for the noise",
        f"voltages off by {ours:.1e} rms, their readings by {raw:.1e}", ours < raw / 2,
    )  # fmt: skip


def _biases(scene: str, biases_deg: dict[str, float]) -> Iterator[Figure]:
    """The six-bus biases last from 10 to 11 s, when the grid still swings a little."""
    moving = scene == "breaker"
    recording = Recording(scene, range(490, 560, 2) if moving else [500])
    biased = (recording.instants >= 500) & (recording.instants < 550)
    turns_rad = np.radians([biases_deg.get(name, 0) for name in recording.names])
    frames = recording.values * np.exp(1j * np.outer(biased, turns_rad))
    estimates = _run(_equal_weights(recording, biases=list(biases_deg)), frames)
    found = np.array([list(estimate.biases.values()) for estimate in estimates])
    error, missed = recording.errors(estimates).max(), abs(found - np.outer(biased, list(biases_deg.values()))).max()
    study = f"{'6.5, six' if moving else '7, nine'} buses, biases of 7.5° and 30°"
    yield Figure(
        f"{study}: polar", "corrected", f"found to {missed:.0e}°, states off by {error:.0e}",
        bool(error < (_PLANT if moving else EXACT) and missed < 1e-4),
    )  # fmt: skip
    linear = make_estimator("linear", recording.grid, recording.names, 1e-4)
    voltages = np.array([estimate.voltages for estimate in _run(linear, frames)])[biased]
    truth = recording.values[biased, : len(recording.grid.buses)]
    magnitude, angle_deg = abs(abs(voltages) - abs(truth)).max(), np.degrees(abs(np.angle(voltages / truth)).max())
    yield Figure(
        f"{study}: linear, removing nothing", "not corrected" + ("" if moving else ": off by 1e-03 pu and 1°"),
        f"off by {magnitude:.0e} pu and {angle_deg:.1f}°", bool(magnitude > 1e-4 and angle_deg > 0.1),
    )  # fmt: skip


def _control_modes() -> Iterator[Figure]:
    """Two voltages alone are Table 1's first set: the link is observable only through the mode's rows."""
    instants, status = range(40, 70), "iccm:inverter"
    recording = Recording("dip", instants, ["V:3", "V:4", status])
    errors = recording.errors(_run(_equal_weights(recording, control_mode="status"), recording.values))
    link, in_iccm = errors[:, len(recording.grid.buses) :], recording.values[:, -1].real == 1
    for mode, when in (("RCCM", ~in_iccm), ("ICCM", in_iccm)):
        error = link[when].max(initial=0)
        yield Figure(
            f"3.2, {mode} around a dip: DC states from two AC voltages", "observable",
            f"off by {error:.0e} over {when.sum()} instants", bool(when.any() and error < _PLANT),
        )  # fmt: skip
    recording = Recording("dip", instants, every_state("dip"))
    estimates = _run(_equal_weights(recording, control_mode="rccm"), recording.values)
    error, warned = recording.errors(estimates).max(), [bool(estimate.warnings) for estimate in estimates]
    yield Figure(
        "3.2, RCCM assumed while the link is in ICCM", "not studied",
        f"off by {error:.0e}, with a warning at {sum(warned)} instants", error < _PLANT and warned == in_iccm.tolist(),
    )  # fmt: skip


def _table_1() -> Figure:
    """The table's sets are those of the steps S1 to S4 beside it."""
    rectifier, turned = ("Vr", "theta_r", "delta_r", "Vrdc", "cos_alpha"), ("theta_i", "delta_i")
    pairs = [set(pair) for pair in combinations(("Vr", "theta_r", "delta_r", "cos_alpha"), 2)]
    sets = [pair | {level} for pair in pairs if pair != {"Vr", "cos_alpha"} for level in ("Vi", "Vidc")]
    sets += [set(three) for three in combinations(rectifier, 3) if set(three) != {"Vr", "Vrdc", "cos_alpha"}]
    printed = {frozenset(three | {angle}) for three in sets for angle in turned}
    fours = [frozenset(four) for four in combinations((*rectifier, "Vi", "Vidc", *turned), 4)]
    ours = {four for four in fours if Link().is_observable(four.union(RCCM))}
    return Figure(
        "Table 1: sets of four that make a link observable", f"{len(printed)}",
        f"{len(ours)} of {len(fours)} by rank, with {len(ours & printed)} of the paper's",
        printed <= ours and all(four.issuperset(turned) for four in ours - printed), _MORE_SETS,
    )  # fmt: skip
