"""The lag of a reweighted model, which only its plain runs need."""

import numpy as np

from .._markov import Basins
from .lag import candidate_lags

_DIED_AWAY = 0.1  # the autocorrelation that may be left inside the states
_DIRECTIONS = 4
_FEW = 20  # pairs: a state with about so few doesn't set the lag
_MOST_PAIRS_LOST, _LEAST_STAYING = 0.15, 0.7


def plain_lag(basins: Basins, n_states: int, is_plain: np.ndarray) -> int:
    """The shortest at which the plain runs forget where in a state they were. It counts rows of the fine MSM.

    It stays well under the length of the runs, and under the lifetime of every state.
    """
    fine_msm = basins.fine_msm
    states, points = basins.states_of_cells(n_states)[fine_msm.labels], basins.points[:, :_DIRECTIONS].copy()
    for state in np.unique(states[is_plain]):
        points[states == state] -= points[is_plain & (states == state)].mean(0)
    chosen, most = 1, 0
    for lag in candidate_lags(fine_msm.subset):
        first, last = (rows[is_plain[rows]] for rows in fine_msm.subset.pairs(lag))
        stays, most = states[first] == states[last], most or len(first)
        staying = (np.bincount(states[first], stays) + _FEW) / (np.bincount(states[first]) + _FEW)
        if len(first) <= (1 - _MOST_PAIRS_LOST) * most or staying.min() < _LEAST_STAYING:
            break
        chosen, x, y = lag, points[first[stays]], points[last[stays]]
        if ((x * y).sum(0) <= _DIED_AWAY * (x * x).sum(0)).all():
            break
    return chosen
