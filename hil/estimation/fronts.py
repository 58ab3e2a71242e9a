"""Symbolic analysis, done once: a fill-reducing order, and the tree of dense fronts that factorises in it.

A front is a small upper triangle over some of the states. Rows are rotated into it: the equations whose first
state it eliminates, and the rows that its children have left. Its first rows are then rows of the factor.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from hil.estimation.compiled import Indices, Table
from hil.estimation.rows import Rows

# Columns of `Tree.fronts`: where the front's states, its triangle, its feeds and its rotations are kept.
STATES, WIDTH, PIVOTS, TRIANGLE, FEEDS, FEEDS_END, LOG, PARENT = range(8)
# Columns of `Tree.feeds`, which has a line for each row that enters a front. LATER counts the rows after it
# from the same phasor or child, and COVARIANCE is where its residual's covariance with those is kept.
SOURCE, VALUES, LENGTH, PLACES, LATER, COVARIANCE = range(6)


@dataclass(frozen=True, slots=True)
class Tree:
    fronts: Table  # children before parents
    feeds: Table
    states: Indices  # of each front, pivots first
    places: Indices  # for each entry of a feed, its column in the front
    front_of_row: Indices
    front_of_state: Indices
    pool_size: int  # the rows' entries, then every triangle
    log_size: int


@dataclass(slots=True, eq=False)
class _Front:
    states: list[int]  # by their rank in the order of elimination
    pivots: int = 0
    equations: list[int] = field(default_factory=list)
    children: list["_Front"] = field(default_factory=list)
    index: int = 0


def analyse(rows: Rows, pairs: Indices | None = None) -> Tree:
    """Each state of `pairs` is eliminated just before the state after it."""
    rank = _minimum_degree(rows)
    if pairs is not None:
        rank[pairs] = rank[pairs + 1] = np.minimum(rank[pairs], rank[pairs + 1])
        rank = np.argsort(np.argsort(rank, kind="stable")).astype(np.int32).ravel()
    ranked, entry = rank[rows.columns].tolist(), rows.first_entry.tolist()
    patterns = [ranked[entry[row] : entry[row + 1]] for row in rows.first_row[:-1].tolist()]
    return _lay_out(rows, rank, patterns, _postorder(_eliminate(rows.states, patterns)))


def _minimum_degree(rows: Rows) -> Indices:
    """SuperLU's order for HᵀH. scipy offers it only with a factorisation, so it gets an easy matrix."""
    shape = (rows.count, rows.states)
    pattern = sparse.csr_array((np.ones(len(rows.columns)), rows.columns.copy(), rows.first_entry), shape)
    gain = (pattern.T @ pattern + sparse.eye_array(rows.states)).tocsc()
    factor = splu(gain, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.array(factor.perm_c, np.int32)


def _eliminate(states: int, patterns: list[list[int]]) -> list[_Front]:
    """The roots of the tree."""
    entering: list[list[int]] = [[] for _ in range(states)]
    for equation, pattern in enumerate(patterns):
        entering[min(pattern)].append(equation)
    waiting: list[list[_Front]] = [[] for _ in range(states)]
    roots: list[_Front] = []
    for state, (equations, children) in enumerate(zip(entering, waiting, strict=True)):
        reach = {state}.union(
            *(patterns[equation] for equation in equations),
            *(child.states[child.pivots :] for child in children),
        )
        # A child that spans all of these states takes this pivot too, which saves copying its triangle.
        spanning = (child for child in children if len(child.states) - child.pivots == len(reach))
        front = next(spanning, None) or _Front(sorted(reach))
        front.pivots += 1
        front.equations += equations
        front.children += [child for child in children if child is not front]
        (waiting[front.states[front.pivots]] if len(reach) > 1 else roots).append(front)
    return roots


def _postorder(pending: list[_Front]) -> list[_Front]:
    fronts = []
    while pending:
        fronts.append(pending.pop())
        pending += fronts[-1].children
    return fronts[::-1]


def _lay_out(rows: Rows, rank: Indices, patterns: list[list[int]], fronts: list[_Front]) -> Tree:
    first_row, first_entry = rows.first_row.tolist(), rows.first_entry.tolist()
    front_of_row, front_of_rank = [0] * rows.count, [0] * rows.states
    table: list[list[int]] = []
    feeds: list[tuple[int, ...]] = []
    states: list[int] = []
    places: list[int] = []
    pool, log = max(len(rows.columns), 2 * rows.count), 0
    for index, front in enumerate(fronts):
        front.index, width = index, len(front.states)
        place = {state: column for column, state in enumerate(front.states)}
        first_feed, first_log = len(feeds), log
        for equation in front.equations:
            pattern, end = patterns[equation], first_row[equation + 1]
            for row in range(first_row[equation], end):
                feeds.append((row, first_entry[row], len(pattern), len(places), end - row - 1, 2 * row))
                front_of_row[row] = index
                log += width - place[min(pattern)]
            places += [place[state] for state in pattern]
        for child in sorted(front.children, key=lambda child: len(child.states) - child.pivots):
            line, size = table[child.index], len(child.states)
            line[PARENT] = index
            for slot in range(child.pivots, size):
                source, diagonal = rows.count + line[STATES] + slot, line[TRIANGLE] + slot * (size + 1)
                feeds.append((source, diagonal, size - slot, len(places), size - slot - 1, diagonal))
                places.append(place[child.states[slot]])
                log += width - places[-1]
        table.append([len(states), width, front.pivots, pool, first_feed, len(feeds), first_log, -1])
        for state in front.states[: front.pivots]:
            front_of_rank[state] = index
        states += front.states
        pool += width * width
    return Tree(
        fronts=np.array(table, np.int32),
        feeds=np.array(feeds, np.int32),
        states=np.argsort(rank).astype(np.int32)[states],
        places=np.array(places, np.int32),
        front_of_row=np.array(front_of_row, np.int32),
        front_of_state=np.array(front_of_rank, np.int32)[rank],
        pool_size=pool,
        log_size=log,
    )
