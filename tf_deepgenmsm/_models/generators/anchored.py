"""A generator that draws a small region first."""

from typing import Self

import keras
import numpy as np
import tensorflow as tf

from ..._common.tensorflow_tools import LANDING, Noise, output_of
from ..._coordinates import Coordinates
from ..landing_densities import LandingPool, ResampledDensity
from ..states import States
from .anchors import CODE_SIZE, Anchors
from .base import FEW_COORDINATES, GeneratorRequest, default_network
from .jump import JumpGenerator


class AnchoredGenerator(JumpGenerator):
    """An anchor is drawn by its counted share of qᵢⱼ, and G shapes the density around it."""

    kind = "anchored"

    def __init__(
        self, states: States, network: keras.Model, noise_size: int, *, space: Coordinates, anchors: Anchors
    ) -> None:
        super().__init__(states, network, noise_size, space=space)
        self.anchors = anchors

    @classmethod
    def suits(cls, request: GeneratorRequest) -> bool:
        return request.next_state_first and request.network is None and request.noise_size is None

    @classmethod
    def create(cls, states: States, request: GeneratorRequest) -> Self:
        assert request.source is not None
        size = request.space.size
        network = default_network(size, 32 if size <= FEW_COORDINATES else 64, request.seed)
        return cls(states, network, size, space=request.space, **cls._learn_layers(request.source, request))

    @classmethod
    def _learn_layers(cls, source: ResampledDensity, request: GeneratorRequest) -> dict[str, keras.Layer]:
        return {"anchors": cls._learn_anchors(*source.pool_in(request.space), request)}

    @staticmethod
    def _learn_anchors(z: np.ndarray, pool: LandingPool, request: GeneratorRequest) -> Anchors:
        count = 256 if request.space.size <= FEW_COORDINATES else 1024
        return Anchors.learn(z, pool, count, request.space.circles, request.seed)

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
