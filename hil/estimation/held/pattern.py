"""A linear problem as one list of complex links, along which a solve is a single sweep down and back.

Its nodes are the measurements, then the states. A pair of real states is one node, and so is a DC state. A link
from a measurement holds an entry of H, and one from a state an entry of the factor. Flat lists in place of rows
leave the processor no short loops to mispredict, and their order keeps neighbours in them independent.
"""

from dataclasses import dataclass

import numpy as np

from hil.estimation.compiled import Flags, Indices, Links
from hil.estimation.fronts import PIVOTS, STATES, TRIANGLE, WIDTH, Tree
from hil.estimation.rows import Rows
from hil.grid.arrays import Ints

MOST_LEFT_OUT = 16  # of a held factor; each costs half a sweep, and a new factor some thirty


@dataclass(frozen=True, slots=True)
class Pattern:
    links: Links  # from a node, to one that is eliminated later
    room: Links  # the same memory, and beyond it that for the links of a downdate
    sources: Links  # of each link's real and imaginary part, among the rows' values or the factor's
    measured_links: int  # those from measurements, which come first
    by_node: Indices  # the links again, node by node; a node's first leads to its parent in the elimination tree
    first_link: Indices  # of each node in `by_node`, and one past the last
    corners: Links  # two links from one node, and the link that joins their ends
    levels: Links  # where the links and the corners of each level of the elimination tree start
    states: Links  # for each state's node, its first and last real state, and its pivot in the factor


def pairs_of(rows: Rows) -> Indices:
    """The first state of each pair that a phasor's equation names."""
    first_rows = rows.first_row[:-1][np.diff(rows.first_row) == 2]
    owner, place = _spread(np.diff(rows.first_entry)[first_rows] // 2)
    return np.unique(rows.columns[rows.first_entry[first_rows][owner] + 2 * place]).ravel()


def pattern_of(rows: Rows, tree: Tree, pairs: Indices) -> Pattern:
    """The tree must eliminate the states of each pair one after the other."""
    is_paired, is_second = np.zeros((2, rows.states), np.bool_)
    is_paired[pairs] = is_second[pairs + 1] = True
    node_of = rows.measurements + np.cumsum(~is_second) - 1
    firsts, nodes = np.flatnonzero(~is_second), int(node_of[-1]) + 1

    first_rows = rows.first_row[: rows.measurements]
    measurement, place = _spread(np.diff(rows.first_entry)[first_rows])
    entry = rows.first_entry[first_rows][measurement] + place
    pivot, later, entry_in_factor, diagonal = _factor_entries(tree, is_second)
    start, end = np.r_[measurement, node_of[pivot]], np.r_[rows.columns[entry], later]
    source = np.r_[entry, entry_in_factor]
    is_phasor = np.r_[np.diff(rows.first_row)[measurement] == 2, is_paired[pivot] & is_paired[later]]
    kept = ~is_second[end]
    start, end, source, is_phasor = start[kept], node_of[end[kept]], source[kept], is_phasor[kept]

    # The links of a node lie together, in the order in which their ends are eliminated.
    rank = np.zeros(nodes, np.int64)
    rank[node_of[firsts]] = diagonal[firsts]
    order = np.lexsort((rank[end], start))
    start, end, source, is_phasor = start[order], end[order], source[order], is_phasor[order]
    counts = np.bincount(start, minlength=nodes)
    place = _spread(counts)[1]
    near, step = _spread(counts[start] - place - 1)
    far, keys = near + 1 + step, start * nodes + end
    by_key = np.argsort(keys)
    joining = by_key[np.searchsorted(keys[by_key], end[near] * nodes + end[far])]

    level = _heights(start[place == 0], end[place == 0], rank, rows.measurements)[start]
    order = np.lexsort((start, place, level))
    moved, corner_order = np.argsort(order), np.argsort(level[near], kind="stable")
    bounds = np.arange(level.max() + 2)
    spare = np.zeros(MOST_LEFT_OUT * (len(bounds) + MOST_LEFT_OUT), np.int64)
    room = _links(np.r_[start[order], spare], np.r_[end[order], spare])
    return Pattern(
        links=room[: len(order)],
        room=room,
        sources=_links(source[order], (source + is_phasor)[order]),
        measured_links=int(np.count_nonzero(level == 0)),
        by_node=moved.astype(np.int32).ravel(),
        first_link=np.r_[0, np.cumsum(counts)].astype(np.int32),
        corners=_links(*(moved[each[corner_order]] for each in (near, far, joining))),
        levels=_links(np.searchsorted(level[order], bounds), np.searchsorted(level[near][corner_order], bounds)),
        states=_links(firsts, firsts + is_paired[firsts], diagonal[firsts]),
    )


def _factor_entries(tree: Tree, is_second: Flags) -> tuple[Ints, Ints, Ints, Ints]:
    """For each entry right of the diagonal its row, column and place; and by state the place of its pivot."""
    front, row = _spread(tree.fronts[:, PIVOTS])
    slot, width = tree.fronts[front, STATES] + row, tree.fronts[front, WIDTH]
    diagonal = np.zeros(len(is_second), np.int64)
    diagonal[tree.states[slot]] = tree.fronts[front, TRIANGLE] + row * (width + 1)
    owner, step = _spread((width - row - 1) * ~is_second[tree.states[slot]])
    pivot = tree.states[slot[owner]]
    return pivot, tree.states[slot[owner] + 1 + step], diagonal[pivot] + 1 + step, diagonal


def _heights(children: Ints, parents: Ints, rank: Ints, measurements: int) -> Ints:
    """Of each node in the elimination tree. Only measurements have a height of zero."""
    heights, order = [int(node >= measurements) for node in range(len(rank))], np.argsort(rank[children])
    for child, parent in zip(children[order].tolist(), parents[order].tolist(), strict=True):
        heights[parent] = max(heights[parent], heights[child] + 1)
    return np.array(heights)


def _spread(counts: Ints | Indices) -> tuple[Ints, Ints]:
    """For groups of these sizes, each member's group and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - np.cumsum(np.r_[0, counts])[group]


def _links(*columns: Ints) -> Links:
    return np.ascontiguousarray(np.column_stack(columns), np.uint32).reshape(-1, len(columns))
