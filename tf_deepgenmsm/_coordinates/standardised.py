"""Frames that are plain vectors of features."""

from typing import Any

import numpy as np
import tensorflow as tf

from .._common.json_data import Json
from .._common.tensorflow_tools import register
from .._io import FrameStore
from .base import Coordinates, indices


@register
class Standardised(Coordinates):
    """Frames [B, d] -> standardised columns, followed by the cosines and sines of the periodic ones.

    Scaling is in float64, so that a large offset costs no precision. A constant column maps to zero,
    and back to its value.
    """

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.periodic = indices(settings["periodic"])
        self.linear = indices(np.setdiff1d(np.arange(settings["columns"]), self.periodic))
        self.size = self.work_size = settings["columns"] + len(self.periodic)
        self.circles = len(self.periodic)
        self.frame_dtype = settings["frame_dtype"]
        self.offset = self.table("offset", settings["columns"], dtype="float64")
        self.scale = self.table("scale", settings["columns"], dtype="float64")

    @classmethod
    def learn(cls, frames: FrameStore, periodic: dict[int, tuple[float, float]]) -> "Standardised":
        origin = frames[:1][0].astype(np.float64)
        moments = np.zeros((2, len(origin)))
        for chunk in frames.own_chunks():
            shifted = chunk - origin
            moments += shifted.sum(0), np.einsum("nd,nd->d", shifted, shifted)
        mean, square = frames.workers.sum(moments) / len(frames)
        offset, scale = origin + mean, np.sqrt(np.maximum(square - mean**2, 0))
        scale[scale < 1e-14 * np.abs(offset)] = 0
        for column, (low, high) in periodic.items():
            offset[column], scale[column] = (low + high) / 2, (high - low) / (2 * np.pi)
        too_fine = frames.dtype == np.float64 and np.any((scale > 0) & (np.abs(offset) > 1e4 * scale))
        dtype = "float64" if too_fine else "float32"
        layer = cls({"columns": len(origin), "periodic": sorted(periodic), "frame_dtype": dtype})
        layer.offset.assign(offset)
        layer.scale.assign(scale)
        return layer

    def call(self, frames: tf.Tensor) -> tf.Tensor:
        inverse = tf.math.reciprocal_no_nan(self.scale.value)
        z = tf.cast((tf.cast(frames, tf.float64) - self.offset.value) * inverse, tf.float32)
        if not len(self.periodic):
            return z
        angles = tf.gather(z, self.periodic, axis=1)
        return tf.concat([tf.gather(z, self.linear, axis=1), tf.cos(angles), tf.sin(angles)], 1)

    def decode(self, z: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        if len(self.periodic):
            linear, cos, sin = tf.split(z, [len(self.linear), len(self.periodic), len(self.periodic)], 1)
            angles = tf.atan2(sin, cos) * (1 - 1e-6)  # so that rounding stays inside the range
            order = np.argsort(np.concatenate([self.linear, self.periodic]))
            z = tf.gather(tf.concat([linear, angles], 1), order, axis=1)
        return tf.cast(tf.cast(z, tf.float64) * self.scale.value + self.offset.value, self.frame_dtype)
