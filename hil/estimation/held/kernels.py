"""The kernels of a held factor. With R = D·U from the QR factorisation, x = U⁻¹ D⁻² U⁻ᴴ Hᴴ W z.

These semi-normal equations keep QR's accuracy, as R is not made from the gain and constraints add nothing to the
right side. `terms` has H's entry or −U's for each link. `spread` has 1/D² for each state, and 0 for a measurement.
"""

import math

import numpy as np

from hil.estimation.compiled import Complexes, Flags, Floats, Indices, Links, Matrix, kernel

_ROUNDING = 4e-15  # of a sum of covariances, beside its terms
_SHARP = 1e-9  # the same, of a sum of squares
_UNTESTABLE = 1e-13
_DRIFT = 0.1  # of a weight, within which a factor is worth iterating with
DRIFT_MARGIN = 3.0  # what a residual's square may gain beside its variance, for each share of drift
_SETTLED = 1e-14  # what may be left to gain of J, for each node
_NEGLIGIBLE = 1e-8  # an error of a sweep that is worth no second one


@kernel
def gather(
    links: Links, sources: Links, measured_links: int, states: Links, values: Floats, factor: Floats,
    damped: Flags, weak: float, terms: Complexes, spread: Floats,
) -> tuple[int, float]:  # fmt: skip
    """A damped state whose pivot is `weak` is pinned. Returns how many real states are, and the least other pivot."""
    first, pinned, least = len(spread) - len(states), 0, math.inf
    for k in range(len(states)):
        pivot = factor[states[k, 2]]
        if damped[states[k, 0]] and pivot < weak:
            pinned += 1 + (states[k, 1] > states[k, 0])
        else:
            spread[first + k], least = 1.0 / pivot, min(least, pivot)
    for k in range(measured_links):
        real, imaginary = sources[k, 0], sources[k, 1]
        terms[k] = complex(values[real], -values[imaginary] * (imaginary > real))
    for k in range(measured_links, len(terms)):
        real, imaginary, share = sources[k, 0], sources[k, 1], spread[links[k, 0]]
        terms[k] = complex(-factor[real] * share, factor[imaginary] * share * (imaginary > real))
    for node in range(first, len(spread)):
        spread[node] *= spread[node]
    return pinned, least


@kernel
def _sweep(links: Links, terms: Complexes, spread: Floats, nodes: Complexes) -> float:
    """From W·z at the measurements and zero at the states, to H·x and x. Returns |R·x|²."""
    for k in range(len(terms)):
        nodes[links[k, 1]] += terms[k].conjugate() * nodes[links[k, 0]]
    size = 0.0
    for k in range(len(nodes)):
        real, imaginary = nodes[k].real, nodes[k].imag
        size += (real * real + imaginary * imaginary) * spread[k]
        nodes[k] = complex(real * spread[k], imaginary * spread[k])
    for k in range(len(terms) - 1, -1, -1):
        nodes[links[k, 0]] += terms[k] * nodes[links[k, 1]]
    return size


@kernel
def scatter(states: Links, first_row: Indices, nodes: Complexes, x: Floats, fitted: Floats) -> None:
    count = len(nodes) - len(states)
    for k in range(len(states)):
        x[states[k, 1]] = nodes[count + k].imag
        x[states[k, 0]] = nodes[count + k].real  # the same state, for a real one
    for i in range(count):
        fitted[first_row[i + 1] - 1] = nodes[i].imag
        fitted[first_row[i]] = nodes[i].real


@kernel
def solve(
    links: Links, terms: Complexes, spread: Floats, states: Links, first_row: Indices, scale: Floats, z: Floats,
    nodes: Complexes, x: Floats, fitted: Floats,
) -> float:  # fmt: skip
    """For z, x and fitted by real row and state, with `nodes` zero. Returns J."""
    count, objective = len(nodes) - len(states), 0.0
    for i in range(count):
        first, last = first_row[i], first_row[i + 1] - 1
        if scale[first] != 0.0:
            weight = scale[first] * scale[first]
            nodes[i] = complex(z[first] * weight, z[last] * weight * (last > first))
    _sweep(links, terms, spread, nodes)
    scatter(states, first_row, nodes, x, fitted)
    for row in range(first_row[count]):
        if scale[row] != 0.0:
            objective += ((z[row] - fitted[row]) * scale[row]) ** 2
    return objective


@kernel
def invert(
    links: Links, corners: Links, levels: Links, terms: Complexes, spread: Floats, first_row: Indices,
    scale: Floats, between: Complexes, own: Floats, variances: Matrix, doubt: Floats,
) -> None:  # fmt: skip
    """Takahashi's recurrence from the roots down, which ends in the variance of each fitted measurement.

    `own` comes as a copy of `spread`. A residual's variance is a difference, so its rounding is added, to it and
    to `doubt`.
    """
    for level in range(len(levels) - 2, -1, -1):
        for k in range(levels[level, 0], levels[level + 1, 0]):
            between[k] = terms[k] * own[links[k, 1]]
        for k in range(levels[level, 1], levels[level + 1, 1]):
            near, far, joint = corners[k, 0], corners[k, 1], between[corners[k, 2]]
            between[near] += terms[far] * joint.conjugate()
            between[far] += terms[near] * joint
        for k in range(levels[level, 0], levels[level + 1, 0]):
            own[links[k, 0]] += terms[k].real * between[k].real + terms[k].imag * between[k].imag
    for k in range(levels[1, 0]):
        size = (terms[k].real ** 2 + terms[k].imag ** 2) * abs(own[links[k, 1]])
        doubt[links[k, 0]] += _ROUNDING * size * scale[first_row[links[k, 0]]] ** 2
    for i in range(len(doubt)):
        first, last = first_row[i], first_row[i + 1] - 1
        variances[first, 0] = variances[last, 0] = max(1.0 - scale[first] ** 2 * own[i], 0.0) + doubt[i]


@kernel
def sharpen(
    links: Links, by_node: Indices, first_link: Indices, terms: Complexes, spread: Floats, first_row: Indices,
    scale: Floats, measurements: Indices, nodes: Complexes, variances: Matrix, doubt: Floats,
) -> None:  # fmt: skip
    """Redo a few variances as 1 − |R⁻ᴴh|², which rounds far less. `nodes` is zero before and after."""
    for i in measurements:
        first, last = first_row[i], first_row[i + 1] - 1
        node, left = int(i), 1.0
        nodes[node] = scale[first]
        while node >= 0:
            value, nodes[node] = nodes[node], 0.0
            left -= (value.real**2 + value.imag**2) * spread[node]
            for k in by_node[first_link[node] : first_link[node + 1]]:
                nodes[links[k, 1]] += terms[k].conjugate() * value
            node = int(links[by_node[first_link[node]], 1]) if first_link[node + 1] > first_link[node] else -1
        doubt[i] = min(doubt[i], _SHARP) + 1e-14
        variances[first, 0] = variances[last, 0] = max(left, 0.0) + doubt[i]


@kernel
def hold(
    first_row: Indices, scale: Floats, variances: Matrix, real_limit: float, phasor_limit: float, held: Matrix
) -> None:
    """For each measurement: its weight, the largest weighted square of a clean residual, and 1 if it is a phasor."""
    for i in range(len(held)):
        first, is_phasor = first_row[i], first_row[i + 1] - first_row[i] - 1
        held[i, 0], held[i, 2] = scale[first] * scale[first], is_phasor
        held[i, 1] = (variances[first, 0] + _UNTESTABLE) * (phasor_limit if is_phasor else real_limit)


@kernel
def begin(
    links: Links, terms: Complexes, spread: Floats, held: Matrix, values: Complexes, sigma: Floats, nodes: Complexes
) -> float:
    """Fit a frame into `nodes` with the factor's weights. Returns how far its own are from those, or NaN if too far."""
    count, drift = len(values), 0.0
    for i in range(count):
        real, imaginary, weight = values[i].real, values[i].imag, held[i, 0]
        if (abs(real) < 1e30 and abs(imaginary) < 1e30 and 0.0 < sigma[i] < math.inf) != (weight != 0.0):
            return math.nan
        if weight > 0.0:
            nodes[i] = complex(real * weight, imaginary * weight * held[i, 2])
            drift = max(drift, abs(sigma[i] * sigma[i] * weight - 1.0))
        else:
            nodes[i] = 0.0
    if drift > _DRIFT:
        return math.nan
    nodes[count:] = 0.0
    _sweep(links, terms, spread, nodes)
    return drift if drift > 1e-14 else 0.0


@kernel
def refine(
    links: Links, terms: Complexes, spread: Floats, held: Matrix, values: Complexes, sigma: Floats,
    nodes: Complexes, step: Complexes,
) -> float:  # fmt: skip
    """One step towards the frame's own weights, and along any force that `step` has at a state. Returns |R·step|²."""
    for i in range(len(values)):
        step[i] = 0.0
        if held[i, 0] > 0.0:
            weight, residual = 1.0 / (sigma[i] * sigma[i]), values[i] - nodes[i]
            step[i] = complex(residual.real * weight, residual.imag * weight * held[i, 2])
    size = _sweep(links, terms, spread, step)
    for k in range(len(nodes)):
        nodes[k] += step[k]
    return size


@kernel
def judge(
    held: Matrix, values: Complexes, sigma: Floats, nodes: Complexes, margin: float, doubtful: Indices
) -> tuple[float, int]:
    """Returns J, and how many `doubtful` residuals it has listed. J is NaN if they do not fit in the list.

    A measurement with a weight of −1 is `held` to be bad, and J is NaN too if its weighted square is below that given.
    """
    objective, count = 0.0, 0
    for i in range(len(values)):
        if held[i, 0] != 0.0:
            residual = values[i] - nodes[i]
            square = (residual.real**2 + residual.imag**2 * held[i, 2]) / (sigma[i] * sigma[i])
            if held[i, 0] > 0.0 and square * margin <= held[i, 1]:
                objective += square
            elif held[i, 0] > 0.0 and count < len(doubtful):
                doubtful[count] = i
                objective, count = objective + square, count + 1
            elif not (held[i, 0] < 0.0 and square >= held[i, 1]):
                return math.nan, 0
    return objective, count


@kernel
def repeat(
    links: Links, terms: Complexes, spread: Floats, held: Matrix, values: Complexes, sigma: Floats,
    nodes: Complexes, step: Complexes, error: float,
) -> float:  # fmt: skip
    """Fit a frame like the factor's own into `nodes`, and return J. A sweep may be off by the share `error`.

    J is NaN if the frame has a suspect, and infinite if it could not be fitted.
    """
    drift = begin(links, terms, spread, held, values, sigma, nodes)
    if math.isnan(drift):
        return math.inf
    step, share = step[: len(nodes)], drift + error * (error > _NEGLIGIBLE)
    left = math.inf if share else 0.0
    while left > _SETTLED * len(nodes):
        step[len(values) :] = 0.0
        size = refine(links, terms, spread, held, values, sigma, nodes, step)
        if not size * share * share < 0.5 * left:
            return math.inf
        left = size * share * share
    return judge(held, values, sigma, nodes, 1.0 + DRIFT_MARGIN * drift, np.empty(0, np.int32))[0]


@kernel
def respond(
    links: Links, terms: Complexes, spread: Floats, pushed: Indices, count: int, among: Matrix, influence: Matrix
) -> None:
    """How a unit force at each `pushed` node moves those nodes, and the first `count`. Both are complex, by column."""
    nodes = np.empty(len(spread), np.complex128)
    for k in range(len(pushed)):
        nodes[:] = 0.0
        nodes[pushed[k]] = 1.0
        _sweep(links, terms, spread, nodes)
        for i in range(len(pushed)):
            among[i, 2 * k], among[i, 2 * k + 1] = nodes[pushed[i]].real, nodes[pushed[i]].imag
        for i in range(count):
            influence[i, 2 * k], influence[i, 2 * k + 1] = nodes[i].real, nodes[i].imag


@kernel
def are_equal(these: Floats, those: Floats) -> bool:
    for first in range(0, len(these), 512):
        differ = False
        these_now, those_now = these[first : first + 512], those[first : first + 512]
        for k in range(len(these_now)):
            differ |= these_now[k] != those_now[k]
        if differ:
            return False
    return True
