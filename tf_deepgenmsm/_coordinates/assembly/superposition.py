"""Laying many groups of atoms onto targets at once, each by its own rigid motion."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from ..geometry import best_rotations, rotated


class Motions(NamedTuple):
    """For each group: x -> R (x − origin) + destination. R is [9, groups, B], row after row."""

    R: tf.Tensor
    origin: tf.Tensor
    destination: tf.Tensor

    def move(self, points: tf.Tensor, group: np.ndarray) -> tf.Tensor:
        """`group` says which motion each of the points [3, n, B] takes."""
        R, origin, destination = (tf.gather(part, group, axis=1) for part in self)
        return rotated(R, points - origin) + destination


def inverse(R: tf.Tensor) -> tf.Tensor:
    return tf.gather(R, np.arange(9).reshape(3, 3).T.ravel())


def nearest_rotations(S: tf.Tensor) -> tf.Tensor:
    """[9, groups, B] -> the same: the rotation closest to each matrix."""
    return tf.reshape(best_rotations(tf.reshape(S, [9, -1])), tf.shape(S))


def fit_groups(
    points: tf.Tensor, targets: tf.Tensor, group: np.ndarray, weights: tf.Tensor | float = 1.0
) -> Motions:
    """The least-squares motion of each group. `points` and `targets` are [3, n, B], sorted by `group`."""
    total = tf.math.segment_sum(weights * tf.ones_like(points[0]), group)

    def means(rows: list[tf.Tensor]) -> tf.Tensor:
        return tf.stack([tf.math.segment_sum(weights * row, group) for row in rows]) / total

    origin, destination = means(tf.unstack(points, 3)), means(tf.unstack(targets, 3))
    x = tf.unstack(points - tf.gather(origin, group, axis=1), 3)
    y = tf.unstack(targets - tf.gather(destination, group, axis=1), 3)
    S = means([y[i] * x[j] for i in range(3) for j in range(3)])
    return Motions(nearest_rotations(S), origin, destination)
