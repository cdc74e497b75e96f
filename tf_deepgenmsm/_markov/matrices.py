"""Small operations on matrices of jumps."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._common.errors import warn

_MOST_STEPS, _CONVERGED = 5000, 1e-5
_UNLINKED = 1e-11  # groups of states that are joined more weakly than this keep the weights of their counts


def normalise_rows(matrix: ArrayLike) -> np.ndarray:
    """Scale the last axis to sum to one. A row of zeros becomes uniform."""
    positive = np.asarray(matrix, np.float64) + 1e-300
    return positive / positive.sum(-1, keepdims=True)


def make_reversible(K: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The most likely matrix in detailed balance, given Cᵢⱼ = `counts[i] * K[i, j]` jumps from i to j.

    It splits Cᵢⱼ + Cⱼᵢ between the directions as λᵢ to λⱼ, so that each state is left as often as in C.
    That is a convex problem in log λ, which Newton's method solves in a few steps. The usual fixed-point
    iteration, as in deeptime, needs several times as many steps as the slowest timescale has lags.
    """
    jumps = counts[:, None] * K + 1e-9
    stays, log_lambda = np.diag(np.diag(jumps)), np.zeros(len(K))
    jumps -= stays
    for _ in range(_MOST_STEPS):
        share = expit(log_lambda[:, None] - log_lambda)
        excess = (jumps.T * share - jumps * share.T).sum(1)
        links = (jumps + jumps.T) * share * share.T
        scale = np.sqrt(links.sum(1))
        curvature = np.eye(len(K)) - links / np.outer(scale, scale)
        step = np.linalg.lstsq(curvature, excess / scale, rcond=_UNLINKED)[0] / scale
        log_lambda -= step / max(1.0, np.ptp(step))
        if np.ptp(step) < _CONVERGED:
            break
    else:
        warn("the reversible estimate did not converge, so the populations may be wrong; fit without it")
    return normalise_rows(stays + (jumps + jumps.T) * expit(log_lambda[:, None] - log_lambda))


def state_counts(memberships: Iterable[np.ndarray]) -> np.ndarray:
    """How many frames each state holds, from chunks [n, m] of χ."""
    return np.sum([chunk.sum(0, np.float64) for chunk in memberships], 0)


def separated(K: np.ndarray, group: np.ndarray) -> np.ndarray:
    """K without any jump between states of different groups."""
    return np.where(group[:, None] == group, K, 0) / (K * (group[:, None] == group)).sum(1, keepdims=True)


def without_states(K: np.ndarray, unvisited: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """K that never enters the `unvisited` [m] states, and leaves them at once for the commonest."""
    if not unvisited.any():
        return K
    kept = np.where(unvisited[:, None], np.eye(len(K))[np.argmax(counts * ~unvisited)], K) * ~unvisited
    return kept / kept.sum(1, keepdims=True)
