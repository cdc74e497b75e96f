"""Binned densities and timescales of Prinz models, to hold against the exact ones."""

from typing import Any, NamedTuple

import numpy as np

from tf_deepgenmsm import Kinetics

BINS = 100
GRID = (np.arange(10 * BINS) + 0.5) / (5 * BINS) - 1


class Densities(NamedTuple):
    stationary: np.ndarray
    transitions: np.ndarray
    timescales: np.ndarray


def binned(x: np.ndarray) -> np.ndarray:
    return np.clip((np.ravel(x) + 1) * BINS / 2, 0, BINS - 1).astype(int)


def of_landings(x: np.ndarray, weights: np.ndarray, chi: np.ndarray, kinetics: Kinetics) -> Densities:
    """With no sampling: P(y | x) = χ(x) · q(y), from `weights` on the frames and `chi` on the grid."""
    q = np.stack([np.bincount(binned(x), column, BINS) for column in weights.T]) + 1e-9
    transitions = chi.reshape(BINS, 10, -1).mean(1) @ q
    return Densities(kinetics.stationary_distribution @ q, transitions, kinetics.timescales[:3])


def of_resampling(model: Any, x: np.ndarray) -> Densities:
    return of_landings(x, model.landing_weights(x), model.encode(GRID), model.kinetics)


def of_frames(frames: np.ndarray, lag: int) -> Densities:
    """From a generated trajectory. Small pseudo-counts keep the divergences finite."""
    bins, counts = binned(frames), np.zeros((BINS, BINS))
    np.add.at(counts, (bins[:-1], bins[1:]), 1)
    seen = np.flatnonzero(counts.sum(1))
    K = counts[np.ix_(seen, seen)] + 1e-12
    times = np.append(Kinetics(K / K.sum(1, keepdims=True), lag).timescales, [0.0] * 3)[:3]
    return Densities(counts.sum(1) + 0.5, counts + 0.05, times)
