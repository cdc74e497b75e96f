"""The Müller-Brown surface, too cold to cross in plain runs: biased runs on it, and its exact answers."""

from functools import cache

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

from .muller import a, b, c, terms

KT, STEP, STEPS_A_FRAME = 8.0, 1e-4, 8
MINIMA = np.array([[-0.558, 1.442], [-0.050, 0.467], [0.623, 0.028]])  # deep, middle, far
FLOOD, SOFTNESS, FILLED = -45.0, 10.0, 0.85  # the bias fills this share of what lies below the flood level
_SPACING = 0.012


def energy(points: np.ndarray) -> np.ndarray:
    return terms(points)[0].sum(1)


def bias(points: np.ndarray) -> np.ndarray:
    return FILLED * SOFTNESS * np.logaddexp(0, (FLOOD - energy(points)) / SOFTNESS)


def _force(points: np.ndarray, biased: bool) -> np.ndarray:
    parts, dx, dy = terms(points)
    gradient = np.stack([(parts * (2 * a * dx + b * dy)).sum(1), (parts * (b * dx + 2 * c * dy)).sum(1)], 1)
    left = 1 - biased * FILLED / (1 + np.exp(np.minimum((parts.sum(1) - FLOOD) / SOFTNESS, 50)))
    return -left[:, None] * gradient


def simulate(starts: np.ndarray, frames: int, seed: int, *, biased: bool) -> np.ndarray:
    """[runs, frames, 2], by Leimkuhler and Matthews's steps, whose equilibrium is right to second order."""
    rng, points, kept = np.random.default_rng(seed), starts.astype(float), []
    noise = rng.normal(size=points.shape)
    for step in range(frames * STEPS_A_FRAME):
        before, noise = noise, rng.normal(size=points.shape)
        points = points + STEP * _force(points, biased) + np.sqrt(KT * STEP / 2) * (before + noise)
        if step % STEPS_A_FRAME == 0:
            kept.append(points)
    return np.stack(kept, 1)


@cache
def grid() -> tuple[np.ndarray, np.ndarray, scipy.sparse.csr_array]:
    """Points, their equilibrium weights, and the rates between neighbours, for each frame."""
    mesh = np.mgrid[-1.8:1.3:_SPACING, -0.5:2.3:_SPACING]
    points = mesh.reshape(2, -1).T
    inside = energy(points) < 10
    number = np.where(inside, np.cumsum(inside) - 1, -1).reshape(mesh.shape[1:])
    ends = np.hstack(
        [[number[1:].ravel(), number[:-1].ravel()], [number[:, 1:].ravel(), number[:, :-1].ravel()]]
    )
    ends = ends[:, (ends >= 0).all(0)]
    i, j = np.hstack([ends, ends[::-1]])
    level = energy(points[inside]) / KT
    rates = KT / _SPACING**2 * np.exp((level[i] - level[j]) / 2) * STEP * STEPS_A_FRAME
    weights = np.exp(level.min() - level)
    return points[inside], weights / weights.sum(), scipy.sparse.csr_array((rates, (i, j)))


def passage_time(source: int, target: int) -> float:
    """In frames, from one minimum to the bottom of another's well."""
    points, _, rates = grid()
    outside = np.flatnonzero(np.linalg.norm(points - MINIMA[target], axis=1) > 0.08)
    generator = (rates - scipy.sparse.diags_array(rates.sum(1)))[outside][:, outside]
    times = spsolve(generator.tocsc(), -np.ones(len(outside)))
    return float(times[np.linalg.norm(points[outside] - MINIMA[source], axis=1).argmin()])
