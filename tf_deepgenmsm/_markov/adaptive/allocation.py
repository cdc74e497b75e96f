"""The starts that narrow the slow timescales and the populations most.

The rule is that of Hinrichs and Pande (J. Chem. Phys. 126, 244101, 2007), for whole runs: each start is
credited with the pairs that its run is expected to add in every cell.
"""

import numpy as np

from .msm import AdaptiveMSM

_LEAST_COUNTS = 0.1  # the share of starts from the least-visited cells, whose variance is only a guess


def narrowing_starts(msm: AdaptiveMSM, count: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """The rows from which to start `count` runs of `length` rows."""
    visits = _expected_pairs(msm.chain.transition_matrix, msm.lag, length).astype(np.float32)
    pairs = (msm.chain.counts.sum(1) + msm.lag).astype(np.float32)
    variances = (msm.variances / (msm.variances.max() + 1e-300)).astype(np.float32) + 1e-20
    is_empty, cells = msm.sizes == 0, np.zeros(count, int)
    for k in range(count):
        if rng.uniform() < _LEAST_COUNTS:
            cells[k] = np.where(is_empty, np.inf, pairs).argmin()
        else:
            cells[k] = np.where(is_empty, -1, (visits / (pairs + visits)) @ (variances / pairs)).argmax()
        pairs += visits[cells[k]]
    rows = np.zeros(count, int)
    for cell in np.unique(cells):
        own, wanted = np.flatnonzero(msm.labels == cell), np.count_nonzero(cells == cell)
        odds = msm.trust[own] / msm.trust[own].sum()
        rows[cells == cell] = rng.choice(own, wanted, replace=bool(wanted * odds.max() > 1), p=odds)
    return rows


def _expected_pairs(P: np.ndarray, lag: int, length: int) -> np.ndarray:
    """[start, cell], by the trapezoid rule over whole lags."""
    steps = max(length // lag - 1, 0)
    total, power = np.zeros_like(P), np.eye(len(P))  # of the first n powers, and the n-th
    for bit in f"{steps:b}":
        total, power = total + power @ total, power @ power
        if bit == "1":
            total, power = total + power, power @ P
    expected = lag * total + (lag + 1) / 2 * power - (lag - 1) / 2 * np.eye(len(P))
    return np.where(expected > 1e-9, expected, 0)
