"""Cutting the space of features into small microstates: TICA, and then k-means."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._data import slices

_DIMENSIONS = 8
_RIDGE = 1e-3  # of a feature's variance, which is about 1
_LEAST_SCALE = 0.2
_SLOW, _BLINDNESS = 0.3, 1e4  # an autocorrelation; and how many times an offset outweighs a spread
_ROWS = 2**12  # assigned at once
_BLOCK = 256  # weights that are summed before one of them is sought


class Moments(NamedTuple):
    """Sums over both ends of lagged pairs, so that those of separate stretches add up."""

    ends: float
    total: np.ndarray
    instant: np.ndarray
    lagged: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray) -> "Moments":
        total = x.sum(0, np.float64) + y.sum(0, np.float64)
        instant, cross = (x.T @ x + y.T @ y).astype(np.float64), (x.T @ y).astype(np.float64)
        return cls(2.0 * len(x), total, instant, cross + cross.T)

    @classmethod
    def summed(cls, parts: Iterable["Moments"]) -> "Moments":
        ends, total, instant, lagged = (np.sum(values, 0) for values in zip(*parts))
        return cls(float(ends), total, instant, lagged)

    def centred(self) -> "Moments":
        """The covariances, as the moments of one end with a mean of zero."""
        mean = self.total / self.ends
        instant, lagged = (sums / self.ends - np.outer(mean, mean) for sums in (self.instant, self.lagged))
        return Moments(1.0, np.zeros_like(mean), instant, lagged)


def kinetic_map(moments: Moments, count: int) -> np.ndarray:
    """TICA: the `count` slowest directions [d, count], each scaled by its autocorrelation.

    If none need be dropped, none is squashed flat either: a slow process need not be linear in them.
    """
    d = len(moments.total)
    if d <= 2:
        return np.eye(d, dtype=np.float32)
    values, vectors = _tica(moments.centred())
    slowest = np.argsort(-values)[:count]
    scale = np.maximum(values[slowest], _LEAST_SCALE if d <= _DIMENSIONS else 1e-3)
    return (vectors[:, slowest] * scale).astype(np.float32)


def _tica(centred: Moments) -> tuple[np.ndarray, np.ndarray]:
    return scipy.linalg.eigh(centred.lagged, centred.instant + _RIDGE * np.eye(len(centred.total)))


def blind_to(moments: Moments, offsets: np.ndarray) -> Moments:
    """Moments whose fast directions don't see the `offsets` [n, d]. Few features are all kept as they are."""
    if len(moments.total) <= _DIMENSIONS:
        return moments
    centred = moments.centred()
    values, vectors = _tica(centred)
    slow = vectors[:, values > _SLOW]
    unexplained = offsets - offsets @ slow @ np.linalg.inv(vectors)[values > _SLOW]
    return centred._replace(instant=centred.instant + _BLINDNESS * unexplained.T @ unexplained)


def slow_directions(x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """TICA of pairs in memory. If the features are many, of their principal components."""
    most = int(np.clip(len(x) // 20, count, 512))
    axes = principal_axes(x, most) if x.shape[1] > most else np.eye(x.shape[1], dtype=np.float32)
    return axes @ kinetic_map(Moments.of(x @ axes, y @ axes), count)


def principal_axes(x: np.ndarray, count: int) -> np.ndarray:
    from sklearn.utils.extmath import randomized_svd

    return randomized_svd(x - x.mean(0), count, n_iter=2, random_state=0)[2].T


@dataclass(frozen=True)
class Discretisation:
    """Calling it gives the microstate of each row of features. Some centres may be `merged` into one."""

    projection: np.ndarray
    centres: np.ndarray
    merged: np.ndarray | None = None

    @classmethod
    def learn(
        cls, x: np.ndarray, moments: Moments, count: int, dimensions: int, seed: int
    ) -> "Discretisation":
        """By k-means++ seeding. Lloyd's iterations are left out: they pull centres away from rare regions."""
        projection = kinetic_map(moments, max(_DIMENSIONS, dimensions))
        return cls(projection, spread_centres(x @ projection, count, np.random.default_rng(seed)))

    def coarsened(self, x: np.ndarray, resolution: float) -> "Discretisation":
        """With microstates merged if their mean features lie within `resolution`."""
        from scipy.cluster.hierarchy import fclusterdata

        if len(self.centres) < 2:
            return self
        nearest = self._nearest_centre(x)
        means = np.zeros((len(self.centres), x.shape[1]))
        np.add.at(means, nearest, x)
        means /= np.maximum(np.bincount(nearest, minlength=len(means)), 1)[:, None]
        return replace(self, merged=fclusterdata(means, resolution, "distance", method="average") - 1)

    def __len__(self) -> int:
        return len(self.centres) if self.merged is None else int(self.merged.max()) + 1

    def __call__(self, features: np.ndarray) -> np.ndarray:
        nearest = self._nearest_centre(features)
        return nearest if self.merged is None else self.merged[nearest]

    def _nearest_centre(self, features: np.ndarray) -> np.ndarray:
        points = features @ self.projection
        if points.shape[1] == 1:
            return np.searchsorted((self.centres[1:, 0] + self.centres[:-1, 0]) / 2, points[:, 0])
        # The nearest centre c has the largest x·c - |c|²/2, which one product gives for all.
        points = np.column_stack([points, np.ones(len(points), np.float32)])
        table = np.vstack([self.centres.T, -(self.centres**2).sum(1) / 2])
        return np.concatenate([(points[rows] @ table).argmax(1) for rows in slices(0, len(points), _ROWS)])


def spread_centres(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """k-means++: each centre is drawn by its squared distance from the others. It is run many times, and
    scikit-learn's takes ten times as long."""
    columns = np.ascontiguousarray(points.T)
    squares, chosen = np.full(len(points), np.inf, np.float32), [int(rng.integers(len(points)))]
    for u in rng.uniform(size=count - 1):
        offsets = columns - columns[:, chosen[-1], None]
        np.minimum(squares, np.einsum("dn,dn->n", offsets, offsets), out=squares)
        chosen.append(_drawn(squares, u))
    return np.unique(points[chosen], axis=0)


def _drawn(weights: np.ndarray, u: float) -> int:
    """The place at which a share u of the weight is reached: first its block, as a long `cumsum` is slow."""
    blocks = np.cumsum(np.add.reduceat(weights, np.arange(0, len(weights), _BLOCK), dtype=np.float64))
    level = u * blocks[-1]
    block = int(np.searchsorted(blocks, level))
    inside = np.cumsum(weights[block * _BLOCK :][:_BLOCK], dtype=np.float64)
    return block * _BLOCK + int(np.searchsorted(inside[:-1], level - (blocks[block] - inside[-1])))
