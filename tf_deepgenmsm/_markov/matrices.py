"""Small operations on matrices of jumps."""

import numpy as np
from numpy.typing import ArrayLike


def normalise_rows(matrix: ArrayLike) -> np.ndarray:
    """Scale the last axis to sum to one. A row of zeros becomes uniform."""
    positive = np.asarray(matrix, np.float64) + 1e-300
    return positive / positive.sum(-1, keepdims=True)


def laplacian(links: np.ndarray) -> np.ndarray:
    """Its diagonal is summed from the other links, or weak ones would round away."""
    matrix = -links
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(1))
    return matrix


def with_only(K: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """K that stays where it is, in place of any jump that is not marked in `jumps` [m, m]."""
    return K * jumps + np.diag((K * ~jumps).sum(1))


def with_scaled_jumps(counts: np.ndarray, factors: np.ndarray | float) -> np.ndarray:
    """Multiply the jumps between states. The diagonal keeps each row's sum, as far as it can."""
    jumps = counts * factors * (1 - np.eye(len(counts)))
    return jumps + np.diag(np.maximum(counts.sum(1) - jumps.sum(1), 0))


def without_states(K: np.ndarray, unvisited: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """K that never enters the `unvisited` [m] states, and leaves them at once for the commonest."""
    if not unvisited.any():
        return K
    kept = np.where(unvisited[:, None], np.eye(len(K))[np.argmax(counts * ~unvisited)], K) * ~unvisited
    return kept / kept.sum(1, keepdims=True)


def count_jumps(a: np.ndarray, b: np.ndarray, rows: int, columns: int | None = None) -> np.ndarray:
    columns = columns or rows
    return np.bincount(a.astype(np.int64) * columns + b, minlength=rows * columns).reshape(rows, columns)
