"""The states that the loss of each station would cost."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hil.estimation.survey.point import OperatingPoint, Stations


def states_lost(point: OperatingPoint, stations: Stations) -> list[tuple[str, ...]]:
    """One rank test serves many stations, since what goes dark falls into patches that share no row.

    A patch that touches only one of the stations left out is that one's doing. The others are tried again.
    """
    method, observability, pattern = point.fitter.method, point.fitter.observability, point.states_of_rows()
    hidden_anyway = set(method.names(point.fit.view.hidden_states))
    lost: list[tuple[str, ...]] = [()] * len(stations)
    pending, at_once, rng = list(range(len(stations))), 1, np.random.default_rng(0)
    while pending:
        rng.shuffle(pending)
        trial, pending = pending[:at_once], pending[at_once:]
        own_rows = [point.rows_of(stations[station]) for station in trial]
        used = point.fit.used.copy()
        used[[row for rows in own_rows for row in rows]] = False
        hidden = np.flatnonzero(observability.view(point.fitter.referenced(used)).hidden_states)
        touched = pattern[:, hidden]
        count, patch_of = connected_components(sparse.csr_array(touched.T @ touched), directed=False)
        patches = [np.unique(patch_of[_entries(touched, rows)]) for rows in own_rows]
        touches = np.bincount(np.concatenate(patches), minlength=count)
        unsettled = [station for station, own in zip(trial, patches, strict=True) if (touches[own] > 1).any()]
        for station, own in zip(trial, patches, strict=True):
            if len(own) and station not in unsettled:
                dark = np.zeros(point.rows.states, np.bool_)
                dark[hidden[np.isin(patch_of, own)]] = True
                lost[station] = tuple(name for name in method.names(dark) if name not in hidden_anyway)
        pending += unsettled
        at_once = 2 * at_once if 2 * len(unsettled) < len(trial) else max(1, at_once // 2)
    return lost


def _entries(matrix: sparse.csr_array, rows: list[int]) -> list[int]:
    return [column for row in rows for column in matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist()]
