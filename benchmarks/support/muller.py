"""Brownian motion on the Müller-Brown surface, and its exact slowest timescale."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigs
from scipy.spatial import cKDTree

# Four terms A exp(a dx² + b dx dy + c dy²) around (x, y): K. Müller and L. D. Brown, Theor. Chim. Acta 1979.
A = np.array([-200, -100, -170, 15.0])
a, b, c = np.array([[-1, -1, -6.5, 0.7], [0, 0, 11, 0.6], [-10, -10, -6.5, 0.7]])
CENTRES = np.array([[1, 0], [0, 0.5], [-0.5, 1.5], [-1, 1.0]])
DEEPEST = np.array([-0.558, 1.442])
KT, STEP, STEPS_A_FRAME, WARM_UP = 16.0, 1e-4, 8, 8000
KICK = np.sqrt(2 * KT * STEP)


def terms(points: np.ndarray, heights: np.ndarray = A) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    dx, dy = np.moveaxis(points[:, None] - CENTRES, -1, 0)
    return heights * np.exp(a * dx**2 + b * dx * dy + c * dy**2), dx, dy


def drifted(points: np.ndarray, heights: np.ndarray = A) -> np.ndarray:
    energy, dx, dy = terms(points, heights)
    gradient = np.stack([(energy * (2 * a * dx + b * dy)).sum(1), (energy * (b * dx + 2 * c * dy)).sum(1)], 1)
    return points - STEP * gradient


def simulate(runs: int, frames: int, seed: int, heights: np.ndarray = A) -> np.ndarray:
    """[runs, frames, 2], by Euler steps, after a warm-up from the deepest well."""
    rng, points, kept = np.random.default_rng(seed), np.tile(DEEPEST, (runs, 1)), []
    for step in range(-WARM_UP, frames * STEPS_A_FRAME):
        points = drifted(points, heights) + rng.normal(0, KICK, points.shape)
        if step >= 0 and step % STEPS_A_FRAME == 0:
            kept.append(points)
    return np.stack(kept, 1).astype(np.float32)


def euler_chain(
    kick: float, highest: float, heights: np.ndarray = A
) -> tuple[np.ndarray, scipy.sparse.csr_array]:
    """A fine grid of the points below an energy, and one Euler step among them."""
    spacing = 0.7 * kick
    grid = np.mgrid[-3.2:1.6:spacing, -0.7:3.4:spacing].reshape(2, -1).T
    grid = grid[terms(grid)[0].sum(1) < highest]
    near = cKDTree(drifted(grid, heights)).sparse_distance_matrix(
        cKDTree(grid), 6 * kick, output_type="coo_matrix"
    )
    P = scipy.sparse.csr_array((np.exp(-((near.data / kick) ** 2) / 2), (near.row, near.col)), near.shape)
    return grid, P / P.sum(1)[:, None]


def exact_timescale() -> float:
    """The slowest, in frames."""
    grid, P = euler_chain(KICK, 6 * KT)
    values = eigs(P, 2, v0=1 + grid[:, 0], return_eigenvectors=False)
    return float(-1 / STEPS_A_FRAME / np.log(np.abs(values).min()))
