"""A first guess at the states, from a fine classical MSM.

Gradient descent finds a slow process in proportion to how many frames it concerns, so it misses rare
ones. An eigenvector doesn't care how rare its process is. χ is taught this guess, then let go.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.spatial import cKDTree

from .._kinetics import normalise_rows

_DIMENSIONS = 8
_CLUSTERED = 20_000


@dataclass
class Guide:
    projection: np.ndarray
    cells: cKDTree
    memberships: np.ndarray  # [cells, m]

    @classmethod
    def estimate(cls, x: np.ndarray, y: np.ndarray, n_states: int, rng: np.random.Generator) -> "Guide":
        projection = slow_directions(x, y, max(_DIMENSIONS, min(n_states, 64)))
        x, y = x @ projection, y @ projection
        n_cells = max(6 * n_states, min(200, len(x) // 100))
        cells = cKDTree(_spread_centres(x[rng.permutation(len(x))[:_CLUSTERED]], n_cells, rng))
        a, b = cells.query(x, workers=-1)[1], cells.query(y, workers=-1)[1]
        counts = np.bincount(a * cells.n + b, minlength=cells.n**2).reshape(cells.n, cells.n)
        return cls(projection, cells, _metastable_sets(counts + counts.T, n_states))

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return self.memberships[self.cells.query(features @ self.projection, workers=-1)[1]]

    def lesson(self, x: np.ndarray, _: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """Frames with their memberships, and odds that favour the rare states."""
        memberships = self(x)
        return (x, memberships), favour_rare(memberships.argmax(1))

    def weighted(self, x: np.ndarray, y: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """Pairs with odds that favour rare jumps, and importance weights that undo the favour."""
        odds = favour_rare(self(x).argmax(1) * self.memberships.shape[1] + self(y).argmax(1))
        odds = odds / odds.mean() + 1
        return (x, y, 1 / odds), odds


def favour_rare(labels: np.ndarray) -> np.ndarray:
    return (np.bincount(labels)[labels] + 10.0) ** -0.5


def slow_directions(x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """TICA's kinetic map, or nothing if there are no more than `count` features anyway."""
    if x.shape[1] <= min(count, _DIMENSIONS):
        return np.eye(x.shape[1], dtype=np.float32)
    from deeptime.decomposition import TICA

    most = int(np.clip(len(x) // 20, count, 512))
    reduce = principal_axes(x, most) if x.shape[1] > most else np.eye(x.shape[1], dtype=np.float32)
    tica = TICA(dim=count, scaling="kinetic_map")
    for k in range(0, len(x), 2**15):
        tica.partial_fit((x[k : k + 2**15] @ reduce, y[k : k + 2**15] @ reduce))
    model = tica.fetch_model()
    return (reduce @ model.instantaneous_coefficients[:, :count]).astype(np.float32)


def principal_axes(x: np.ndarray, count: int) -> np.ndarray:
    from sklearn.utils.extmath import randomized_svd

    return randomized_svd(x - x.mean(0), count, n_iter=2, random_state=0)[2].T


def _spread_centres(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """k-means++ seeding. Lloyd's iterations are left out: they pull centres away from rare regions."""
    from sklearn.cluster import kmeans_plusplus

    count = min(count, len(points))
    centres, _ = kmeans_plusplus(points, count, n_local_trials=1, random_state=int(rng.integers(2**31)))
    return np.unique(centres, axis=0)


def _metastable_sets(counts: np.ndarray, n_states: int) -> np.ndarray:
    """PCCA+ in its inner-simplex form, which unlike the optimised form takes disconnected counts."""
    size = counts.sum(1) + 2.0  # the 2 keeps a cell with a single visit from passing for a slow process
    vectors = (
        np.linalg.eigh(counts / np.sqrt(np.outer(size, size)))[1][:, -n_states:] / np.sqrt(size)[:, None]
    )
    corners = scipy.linalg.qr(vectors.T, pivoting=True)[2][:n_states]
    memberships = np.zeros((len(counts), n_states))
    memberships[:, : len(corners)] = np.maximum(vectors @ np.linalg.pinv(vectors[corners]), 0) ** 2
    return normalise_rows(memberships).astype(np.float32)
