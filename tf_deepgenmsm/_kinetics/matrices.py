"""Small operations on matrices of jumps."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def normalise_rows(matrix: ArrayLike) -> np.ndarray:
    """Scale the last axis to sum to one. A row of zeros becomes uniform."""
    positive = np.asarray(matrix, np.float64) + 1e-300
    return positive / positive.sum(-1, keepdims=True)


def make_reversible(K: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The most likely matrix in detailed balance, given `counts[i] * K[i, j]` jumps from i to j."""
    from deeptime.markov.tools.estimation import transition_matrix

    jumps = counts[:, None] * K + 1e-9
    return normalise_rows(
        transition_matrix(jumps, reversible=True, method="dense", maxerr=1e-10, warn_not_converged=False)
    )


def state_counts(memberships: Iterable[np.ndarray]) -> np.ndarray:
    """How many frames each state holds, from chunks [n, m] of χ."""
    return np.sum([chunk.sum(0, np.float64) for chunk in memberships], 0)


def separated(K: np.ndarray, group: np.ndarray) -> np.ndarray:
    """K without any jump between states of different groups."""
    return np.where(group[:, None] == group, K, 0) / (K * (group[:, None] == group)).sum(1, keepdims=True)
