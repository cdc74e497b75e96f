"""Conformers: the usual settings of the soft torsions that turn together, such as those of one residue."""

from typing import Any

import numpy as np
import tensorflow as tf
from threadpoolctl import threadpool_limits

from ..._common.json_data import Json
from ..._coordinates import FixedLayer, wrapped

_MOST_CONFORMERS = 128
_FRAMES_PER_CONFORMER = 15
_CLUSTERED = 6000  # frames
_LEAST_SPREAD = 0.05  # radians


class Conformers(FixedLayer):
    """`group` numbers each torsion's group. In each conformer of its group it has a centre and a spread."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.group, self.count = np.array(settings["group"], np.int32), settings["count"]
        self.n_groups = int(self.group.max()) + 1
        self.centre = self.table("centre", len(self.group), self.count)
        self.spread = self.table("spread", len(self.group), self.count)

    @classmethod
    def learn(cls, torsions: np.ndarray, group: np.ndarray, seed: int) -> tuple["Conformers", np.ndarray]:
        """From torsions [N, T]. Also returns each frame's conformers, [N, groups]."""
        from sklearn.cluster import KMeans

        most = int(np.clip(len(torsions) // _FRAMES_PER_CONFORMER, 1, _MOST_CONFORMERS))
        layer = cls({"group": group.tolist(), "count": most})
        centre, spread = np.zeros(layer.centre.shape), np.zeros(layer.spread.shape)
        labels = np.zeros((len(torsions), layer.n_groups), np.int32)
        with threadpool_limits(1):  # k-means sums in a different order on several threads
            for g in range(layer.n_groups):
                angles = torsions[:, group == g]
                points = np.hstack([np.cos(angles), np.sin(angles)])
                sample = np.unique(points[:: 1 + len(points) // _CLUSTERED], axis=0)
                count = min(most, 8 * angles.shape[1] ** 2, len(sample))
                kmeans = KMeans(count, n_init=1, max_iter=20, random_state=seed % 2**32).fit(sample)
                labels[:, g] = own = kmeans.predict(points)
                cos, sin = np.split(kmeans.cluster_centers_, 2, 1)
                middle = np.arctan2(sin, cos)
                squares = np.full(middle.shape, _LEAST_SPREAD**2)
                np.add.at(squares, own, wrapped(angles - middle[own]) ** 2)
                centre[group == g, :count] = middle.T
                spread[group == g, :count] = np.sqrt(squares.T / np.bincount(own, minlength=count).clip(1))
        layer.centre.assign(centre)
        layer.spread.assign(spread)
        return layer, labels

    def middles(self, labels: tf.Tensor) -> tf.Tensor:
        """From conformers [..., groups] to the centres of their torsions, [..., T]."""
        return self._look_up(self.centre.value, labels)

    def draw(self, labels: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        return self.middles(labels) + self._look_up(self.spread.value, labels) * noise

    def _look_up(self, table: tf.Tensor, labels: tf.Tensor) -> tf.Tensor:
        first = self.count * np.arange(len(self.group), dtype=np.int32)
        return tf.gather(tf.reshape(table, [-1]), first + tf.gather(labels, self.group, axis=-1))
