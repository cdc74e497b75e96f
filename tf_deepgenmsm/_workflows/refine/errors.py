"""How well the refined populations are known, to first order."""

import numpy as np
from scipy.sparse import csr_array

from ..._data import FrameStore, slices
from ..._estimators import DEGREES
from ..._experiment import MaxEntropySolution
from ..._markov import Estimate

_WIDEST = 5  # of a change in ln π; beyond it a state is as good as empty, and would swamp the others' errors


def population_covariance(
    solution: MaxEntropySolution,
    deviations: FrameStore,
    states: np.ndarray,
    before: np.ndarray,
    samples: list[Estimate],
) -> np.ndarray:
    """Return that of ln π. `before` are the unrefined populations, and `samples` show their sampling error.

    A change δ of the measurements, in errors, moves ln π by G δ. A change ε of the unrefined ln π moves it by
    T ε, which is the part of ε that the measurements don't undo.
    """
    m = len(before)
    weights, sums = _block_sums(solution, deviations, states, m)
    pi = weights.sum(0) + 1e-30
    by_state = sums.sum(0) / pi[:, None]
    G = by_state @ solution.response
    T = np.eye(m) - pi - G @ (pi[:, None] * by_state).T

    drawn = np.array([each.stationary_distribution for each in samples])
    sampling = np.cov(_log_ratio(drawn, np.median(drawn, 0)).T)
    # The force field may be as wrong in what was not measured as it was found to be in what was.
    force_field = np.var(_log_ratio(pi, before)[before > 1e-25], ddof=1 if (before > 1e-25).sum() > 1 else 0)
    within_states = sums.sum(1) - weights @ by_state
    left_over = solution.mean[None]  # the residuals that the strength did not let go
    of_means = np.vstack([np.eye(len(solution.mean)), within_states, left_over]) @ G.T
    return T @ (sampling + force_field * np.eye(m)) @ T.T + of_means.T @ of_means


def _log_ratio(populations: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.clip(np.log((populations + 1e-30) / (others + 1e-30)), -_WIDEST, _WIDEST)


def _block_sums(
    solution: MaxEntropySolution, z: FrameStore, states: np.ndarray, m: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return Σ w [blocks, m] and Σ w (z − ⟨z⟩) [blocks, m, k], for each block of time and each state."""
    blocks, w = DEGREES + 1, np.exp(solution.logs)
    cells = np.arange(len(w)) * blocks // len(w) * m + states
    weighing = csr_array((w, (np.arange(len(w)), cells)), (len(w), blocks * m))
    sums = sum(weighing[piece].T @ (z[piece] - solution.mean) for piece in slices(0, len(w), z.chunk_frames))
    return weighing.sum(0).reshape(blocks, m), np.reshape(sums, (blocks, m, -1))
