"""The solver's kernels: a multifrontal QR factorisation by Givens rotations, and what is read from it.

RᵀR is the LDLᵀ factorisation of the gain matrix, but the gain is never formed: adding a weight of 1e22 to one
of 1e6 would lose the smaller. Rotations are logged (`slots`, `turns`, and `ends` for each feed), so Q can be
applied again. Loops are written out, because array expressions take numba far longer to compile.
"""

import math

from hil.estimation.compiled import Flags, Floats, Indices, Matrix, Table, kernel, long_kernel
from hil.estimation.fronts import (
    COVARIANCE,
    FEEDS,
    FEEDS_END,
    LATER,
    LENGTH,
    LOG,
    PARENT,
    PIVOTS,
    PLACES,
    SOURCE,
    STATES,
    TRIANGLE,
    VALUES,
    WIDTH,
)


@kernel
def load(
    first_entry: Indices, front_of_row: Indices, front_of_state: Indices, values: Floats, scale: Floats,
    damped: Flags, damping: float, same_values: int, pool: Floats, loaded_scale: Floats, loaded_damping: Floats,
    stale: Flags,
) -> bool:  # fmt: skip
    """Store the scaled rows, and mark the fronts whose input differs from the last."""
    changed = False
    for row in range(len(scale)):
        if same_values and scale[row] == loaded_scale[row]:
            continue
        loaded_scale[row] = scale[row]
        for entry in range(first_entry[row], first_entry[row + 1]):
            scaled = values[entry] * scale[row] if scale[row] != 0.0 else 0.0
            if scaled != pool[entry]:
                pool[entry] = scaled
                stale[front_of_row[row]] = changed = True
    for state in range(len(damped)):
        if damping * damped[state] != loaded_damping[state]:
            loaded_damping[state] = damping * damped[state]
            stale[front_of_state[state]] = changed = True
    return changed


@long_kernel
def factorise(
    fronts: Table, feeds: Table, states: Indices, places: Indices, damping: Floats, negligible: float,
    stale: Flags, pool: Floats, slots: Indices, turns: Matrix, ends: Indices, row: Floats, ranks: Indices,
) -> None:  # fmt: skip
    """Redo the stale fronts and their ancestors, and count their pivots. A negligible entry cannot become a pivot."""
    for front in range(len(fronts)):
        if not stale[front]:
            continue
        stale[front] = False
        if fronts[front, PARENT] >= 0:
            stale[fronts[front, PARENT]] = True
        width, triangle, log = fronts[front, WIDTH], fronts[front, TRIANGLE], int(fronts[front, LOG])
        for entry in range(triangle, triangle + width * width):
            pool[entry] = 0.0
        for j in range(fronts[front, PIVOTS]):
            pool[triangle + j * (width + 1)] = damping[states[fronts[front, STATES] + j]]
        for feed in range(fronts[front, FEEDS], fronts[front, FEEDS_END]):
            for j in range(width):
                row[j] = 0.0
            for j in range(feeds[feed, LENGTH]):
                row[places[feeds[feed, PLACES] + j]] = pool[feeds[feed, VALUES] + j]
            for j in range(width):
                b, diagonal = row[j], triangle + j * (width + 1)
                a = pool[diagonal]
                if b == 0.0 or (a == 0.0 and abs(b) < negligible):
                    continue
                inverse = 1.0 / math.sqrt(a * a + b * b)
                c, s = a * inverse, b * inverse
                slots[log], turns[log, 0], turns[log, 1] = j, c, s
                log += 1
                upper, lower = pool[diagonal:], row[j:]
                for k in range(width - j):
                    upper[k], lower[k] = c * upper[k] + s * lower[k], c * lower[k] - s * upper[k]
                if a == 0.0:
                    break
            ends[feed] = log
        ranks[front] = 0
        for j in range(fronts[front, PIVOTS]):
            ranks[front] += pool[triangle + j * (width + 1)] != 0.0


@kernel
def rotate(
    path: Indices, fronts: Table, feeds: Table, slots: Indices, turns: Matrix, ends: Indices, rows: int,
    work: Floats, leftover: Floats,
) -> float:  # fmt: skip
    """Apply Qᵀ along `path` to work[:rows], which it clears. Returns the sum of squares of `leftover`.

    The part that the states can explain ends in the pivots' slots of `work`, and the rest in `leftover`.
    """
    total, count = 0.0, 0
    for step in range(len(path)):
        front = path[step]
        first, log = rows + fronts[front, STATES], fronts[front, LOG]
        for j in range(fronts[front, PIVOTS]):
            work[first + j] = 0.0
        for feed in range(fronts[front, FEEDS], fronts[front, FEEDS_END]):
            y = work[feeds[feed, SOURCE]]
            work[feeds[feed, SOURCE]] = 0.0
            for turn in range(log, ends[feed]):
                slot, c, s = first + slots[turn], turns[turn, 0], turns[turn, 1]
                work[slot], y = c * work[slot] + s * y, c * y - s * work[slot]
            log = ends[feed]
            leftover[count] = y
            count += 1
            total += y * y
    return total


@long_kernel
def project(
    fronts: Table, feeds: Table, slots: Indices, turns: Matrix, ends: Indices, front_of_row: Indices, first: Indices,
    rows: Indices, weights: Floats, reached: Flags, path: Indices, work: Floats, leftover: Floats, variances: Floats,
) -> None:  # fmt: skip
    """For each group of `rows`, the variance of a weighted sum of their residuals. `work` must come clear."""
    for group in range(len(variances)):
        for k in range(first[group], first[group + 1]):
            work[rows[k]], front = weights[k], front_of_row[rows[k]]
            while front >= 0 and not reached[front]:
                reached[front], front = True, fronts[front, PARENT]
        length = 0
        for front in range(len(fronts)):
            if reached[front]:
                reached[front], path[length] = False, front
                length += 1
        variances[group] = rotate(path[:length], fronts, feeds, slots, turns, ends, len(front_of_row), work, leftover)


@kernel
def substitute(
    fronts: Table, states: Indices, pool: Floats, rotated: Floats, free: Floats, noise: float, step: Floats
) -> None:
    """Solve R·step = rotated. A state without a pivot takes its `free` value. A sum under `noise` times
    the largest state in it counts as zero."""
    for front in range(len(fronts) - 1, -1, -1):
        first, width = fronts[front, STATES], fronts[front, WIDTH]
        for j in range(fronts[front, PIVOTS] - 1, -1, -1):
            row = fronts[front, TRIANGLE] + j * width
            total, largest, state = rotated[first + j], 0.0, states[first + j]
            for k in range(j + 1, width):
                known = step[states[first + k]]
                total -= pool[row + k] * known
                if noise > 0.0 and abs(known) > largest:
                    largest = abs(known)
            if pool[row + j] == 0.0:
                step[state] = free[state]
            else:
                step[state] = 0.0 if abs(total) < noise * largest else total / pool[row + j]


@kernel
def refine(
    first_entry: Indices, columns: Indices, values: Floats, offset: Floats, z: Floats, scale: Floats,
    measured: int, damping: Floats, step: Floats, x: Floats, fitted: Floats, multipliers: Floats,
    work: Floats,
) -> tuple[float, float, float]:  # fmt: skip
    """Take the step, and put the scaled z − Hx into `work`.

    Returns J, the largest violation of a constraint beside its terms, and the largest undamped move.
    """
    objective = violation = moved = 0.0
    for state in range(len(x)):
        x[state] += step[state]
        if damping[state] == 0.0 and abs(step[state]) > moved:
            moved = abs(step[state])
    for row in range(len(z)):
        total, size = offset[row], 1e-300
        for entry in range(first_entry[row], first_entry[row + 1]):
            total += values[entry] * x[columns[entry]]
            size += abs(values[entry])
        fitted[row] = total
        residual = (z[row] - total) * scale[row] if scale[row] != 0.0 else 0.0
        if row < measured:
            objective += residual * residual
        elif scale[row] != 0.0:
            if abs(total) > violation * size:
                violation = abs(total) / size
            residual, multipliers[row] = residual + multipliers[row], residual + multipliers[row]
        work[row] = residual
    return objective, violation, moved


@long_kernel
def invert(
    fronts: Table, feeds: Table, slots: Indices, turns: Matrix, ends: Indices, covariance: Floats,
    block: Matrix,
) -> None:  # fmt: skip
    """Selected inversion in orthogonal form: the entries of I − H G⁻¹ Hᵀ within each measurement.

    From the roots down, a pivot's row has no residual and a row rotated to nothing is all residual. Undoing
    the rotations carries that to the rows that came in, with none of the cancellation of 1 − h G⁻¹ hᵀ.
    """
    for front in range(len(fronts) - 1, -1, -1):
        width, pivots, triangle = fronts[front, WIDTH], fronts[front, PIVOTS], fronts[front, TRIANGLE]
        for i in range(width):
            for j in range(i, width):
                block[i, j] = block[j, i] = covariance[triangle + i * width + j] if i >= pivots else 0.0
        for feed in range(fronts[front, FEEDS_END] - 1, fronts[front, FEEDS] - 1, -1):
            own, variance = width + feeds[feed, LATER], 1.0
            for k in range(own):
                block[own, k] = 0.0
            first = ends[feed - 1] if feed > fronts[front, FEEDS] else fronts[front, LOG]
            for turn in range(ends[feed] - 1, first - 1, -1):
                j, c, s = slots[turn], turns[turn, 0], turns[turn, 1]
                slot, cross = block[j, j], block[own, j]
                for k in range(own):
                    a, b = block[j, k], block[own, k]
                    block[j, k] = block[k, j] = c * a - s * b
                    block[own, k] = s * a + c * b
                block[j, j] = c * c * slot - 2.0 * c * s * cross + s * s * variance
                block[own, j] = c * s * (slot - variance) + (c * c - s * s) * cross
                variance = s * s * slot + 2.0 * c * s * cross + c * c * variance
            block[own, own] = variance
            for k in range(own):
                block[k, own] = block[own, k]
            for k in range(feeds[feed, LATER] + 1):
                covariance[feeds[feed, COVARIANCE] + k] = block[own, own - k]
