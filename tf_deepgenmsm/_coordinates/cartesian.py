"""Aligned Cartesian coordinates, as in the paper."""

from typing import Any

import numpy as np
import tensorflow as tf

from .._common.json_data import Json
from .._common.tensorflow_tools import in_batches, register
from .base import Coordinates
from .geometry import aligned, superpose, to_points


def mean_structure(frames: np.ndarray) -> np.ndarray:
    some = frames[:: max(1, len(frames) // 1000)]
    reference = some[0]
    for _ in range(3):
        reference = aligned(some, reference).mean(0)
    return reference


@register
class AlignedCartesian(Coordinates):
    """Frames -> positions of some atoms, laid onto a mean structure, less that mean, over one scale."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.size = self.work_size = 3 * len(settings["atoms"])
        self.reference = self.table("reference", len(settings["atoms"]), 3)
        self.scale = self.table("scale")

    @classmethod
    def learn(cls, frames: np.ndarray, atoms: list[int]) -> "AlignedCartesian":
        layer = cls({"atoms": atoms})
        layer.reference.assign(mean_structure(frames[:, atoms]))
        layer.scale.assign(1.0)
        layer.scale.assign(max(1e-6, in_batches(layer, frames[:: 1 + len(frames) // 2000]).std()))
        return layer

    def call(self, frames: tf.Tensor) -> tf.Tensor:
        points = to_points(tf.gather(frames, self.settings["atoms"], axis=1))
        shift = to_points(superpose(points, self.reference.value)) - self.reference.value
        return tf.reshape(shift, [-1, self.size]) / self.scale.value

    def decode(self, z: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        return self.reference.value + self.scale.value * tf.reshape(z, [-1, self.size // 3, 3])
