"""A generator that draws a small region first."""

from typing import Self

import keras
import numpy as np
import tensorflow as tf

from .._coordinates import Coordinates
from .._graphs import LANDING, Noise, output_of
from .._states import States
from .anchors import CODE_SIZE, Anchors
from .generator import FEW_COORDINATES, Wanted, default_network
from .jump import JumpGenerator
from .pool import Pool
from .resampled import Resampled


class AnchoredGenerator(JumpGenerator):
    """An anchor is drawn by its counted share of qᵢⱼ, and G shapes the density around it."""

    kind = "anchored"

    def __init__(
        self, states: States, network: keras.Model, noise_size: int, *, space: Coordinates, anchors: Anchors
    ) -> None:
        super().__init__(states, network, noise_size, space=space)
        self.anchors = anchors

    @classmethod
    def suits(cls, wanted: Wanted) -> bool:
        return wanted.next_state_first and wanted.network is None and wanted.noise_size is None

    @classmethod
    def create(cls, states: States, wanted: Wanted) -> Self:
        assert wanted.source is not None
        size = wanted.space.size
        network = default_network(size, 32 if size <= FEW_COORDINATES else 64, wanted.seed)
        return cls(states, network, size, space=wanted.space, **cls._learn_layers(wanted.source, wanted))

    @classmethod
    def _learn_layers(cls, source: Resampled, wanted: Wanted) -> dict[str, keras.Layer]:
        return {"anchors": cls._learn_anchors(*source.pool_in(wanted.space), wanted)}

    @staticmethod
    def _learn_anchors(z: np.ndarray, pool: Pool, wanted: Wanted) -> Anchors:
        count = 256 if wanted.space.size <= FEW_COORDINATES else 1024
        return Anchors.learn(z, pool, count, wanted.space.circles, wanted.seed)

    def layers(self) -> dict[str, keras.Layer]:
        return {**super().layers(), "anchors": self.anchors}

    @property
    def trained(self) -> list[keras.Layer]:
        return [self.network, self.anchors]

    @property
    def input_size(self) -> int:
        return super().input_size + CODE_SIZE

    def targets(self, frames: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        z = self.coordinates(frames)
        return z, self.anchors.nearest(z)

    def _radius(self, region: tf.Tensor) -> tf.Tensor:
        return self.anchors.radius(region)

    def _G(
        self, i: tf.Tensor, j: tf.Tensor, region: tf.Tensor, epsilon: tf.Tensor, training: bool = False
    ) -> tf.Tensor:
        offset = epsilon + self._network_output(i, j, region, epsilon, training)
        return self.space.project(self.anchors.place(region, offset))

    def _network_output(
        self, i: tf.Tensor, j: tf.Tensor, region: tf.Tensor, epsilon: tf.Tensor, training: bool
    ) -> tf.Tensor:
        code = tf.gather(self.anchors.code.value, region)
        return output_of(self.network, tf.concat([*self._ends(i, j), code, epsilon], 1), training)

    def _anchor(self, i: tf.Tensor, j: tf.Tensor, noise: Noise, attempt: int | tf.Tensor) -> tf.Tensor:
        """It changes only at every fourth attempt, or crowded regions would lose their weight."""
        return self.anchors.draw(i, j, noise.uniform(LANDING + 1 + attempt // 4 * 2))

    def _point(self, i: tf.Tensor, j: tf.Tensor, noise: Noise, attempt: int | tf.Tensor) -> tf.Tensor:
        return self._G(i, j, self._anchor(i, j, noise, attempt), self._epsilon(noise, attempt))
