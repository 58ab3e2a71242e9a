"""Take a few measurements out of a held factor, without factorising again.

The gain's inverse is B·S·Bᴴ, with B = U⁻¹ and S the `spread`. Without a measurement of weighted row h it is
B·(S + S·y·yᴴ·S / p)·Bᴴ, where y = Bᴴ·hᴴ and p = 1 − yᴴ·S·y is that measurement's residual variance. So it takes one
more node, of spread 1/p, with links of terms S·y. Those are few, as y lies on one path of the elimination tree.
"""

import math

import numpy as np

from hil.estimation.compiled import Complexes, Floats, Indices, Links, Matrix, kernel

_LEAST_VARIANCE = 1e-8  # below it the measurement is as good as critical, and the long way must judge what is seen
_ROUNDING = 1e-11  # of a variance that is a difference from 1


@kernel
def find_missing(held: Matrix, values: Complexes, sigma: Floats, found: Indices) -> int:
    """List those of the factor that this frame lacks, and count them. −1 for too many, or for one that is new."""
    count = 0
    for i in range(len(values)):
        if abs(values[i].real) < 1e30 and abs(values[i].imag) < 1e30 and 0.0 < sigma[i] < math.inf:
            if held[i, 0] == 0.0:
                return -1
        elif held[i, 0] != 0.0:
            if count == len(found):
                return -1
            found[count], count = i, count + 1
    return count


@kernel
def find_culprit(held: Matrix, values: Complexes, nodes: Complexes, limits: Floats, least: float) -> int:
    """The measurement that gains over `least`, and twice as much as any other; or −1. `limits` are by its kind."""
    worst, largest, second = -1, 0.0, 0.0
    for i in range(len(values)):
        if held[i, 0] > 0.0:
            residual = values[i] - nodes[i]
            square = (residual.real**2 + residual.imag**2 * held[i, 2]) * held[i, 0] * limits[int(held[i, 2])]
            if not square <= second * held[i, 1]:
                gain = square / held[i, 1]
                if not math.isfinite(gain):
                    return -1
                if gain > largest:
                    worst = i
                largest, second = max(gain, largest), min(gain, largest)
    return worst if largest > max(least, 2 * second) else -1


@kernel
def _lower_limits(
    links: Links, terms: Complexes, new: int, variance: float, error: float, held: Matrix, limits: Floats,
    nodes: Complexes,
) -> None:  # fmt: skip
    """Each residual's variance loses what it shared with the one left out, less the rounding of that."""
    nodes[:] = 0.0
    nodes[new] = 1.0
    for k in range(len(terms) - 1, -1, -1):
        at = np.uint64(k)
        nodes[links[at, 0]] += terms[at] * nodes[links[at, 1]]
    for i in range(len(held)):
        shared = (nodes[i].real ** 2 + nodes[i].imag ** 2) * held[i, 0] * limits[int(held[i, 2])] * (1.0 / variance)
        held[i, 1] = max(held[i, 1] - shared, 0.0) + error * shared + 1e-13


@kernel
def leave_out(
    links: Links, terms: Complexes, spread: Floats, by_node: Indices, first_link: Indices, held: Matrix,
    leaving: Indices, limits: Floats, nodes: Complexes,
) -> tuple[int, float]:  # fmt: skip
    """Append a node for each, and lower the limits that are `held` for the others' residuals.

    Returns the number of links, and the share by which a solve may now be off; or no links if one cannot be spared.
    """
    own, end, error = len(by_node), len(by_node), 0.0
    for new, i in enumerate(leaving, len(first_link) - 1):
        nodes[:] = 0.0
        nodes[i], node, start, variance = math.sqrt(held[i, 0]), int(i), end, 1.0
        while node < new:
            if spread[node] != 0.0:
                links[end, 0], links[end, 1], terms[end] = node, new, nodes[node] * spread[node]
                variance, end = variance - (nodes[node].real ** 2 + nodes[node].imag ** 2) * spread[node], end + 1
            if node < len(first_link) - 1 and first_link[node + 1] > first_link[node]:
                for k in by_node[first_link[node] : first_link[node + 1]]:
                    nodes[links[k, 1]] += terms[k].conjugate() * nodes[node]
                node = int(links[by_node[first_link[node]], 1])
            elif node < len(first_link) - 1:  # the root, which the nodes of those left out before hang on
                for k in range(own, start):
                    nodes[links[k, 1]] += terms[k].conjugate() * nodes[links[k, 0]]
                node = len(first_link) - 1
            else:
                node += 1
        if not variance > _LEAST_VARIANCE:
            return 0, 0.0
        spread[new], held[i, 0], error = 1.0 / variance, 0.0, error + _ROUNDING / variance
        _lower_limits(links[:end], terms[:end], new, variance, error, held, limits, nodes)
    return end, error
