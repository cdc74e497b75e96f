"""Telling soft torsions from stiff coordinates, and the Gaussian that the stiff ones follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from .._common.tensorflow_tools import in_batches
from .geometry import to_points

SOFT_WIDTH = 0.35  # radians; a peptide bond has about 0.2
_RIDGE = 1.0
_GRID = 0.001  # nm: XTC and GRO files round positions to this
_ROUNDED_FRAMES = 2000
_SUMMED = 2048  # frames at once


def circular_mean(angles: np.ndarray) -> np.ndarray:
    return np.arctan2(np.sin(angles).mean(0), np.cos(angles).mean(0))


def wrapped(angles: np.ndarray) -> np.ndarray:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def is_soft(torsions: np.ndarray) -> np.ndarray:
    """For each column: is it wide, or does it ever flip (as a rare cis peptide bond does)?"""
    deviation = wrapped(torsions - circular_mean(torsions))
    return (deviation.std(0) > SOFT_WIDTH) | (np.abs(deviation).max(0) > np.pi / 2)


def _on_grid(frames: np.ndarray) -> bool:
    steps = np.diff(frames[:10], axis=1) / _GRID
    return bool(np.mean(np.abs(steps - steps.round()) < 0.05) > 0.9)


def rounded_like(frames: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Round `frames` if `others` were. Rounding is all the width that a constrained bond has."""
    return (frames / _GRID).round() * _GRID if _on_grid(others) else frames


@dataclass(frozen=True)
class InternalSample:
    """Internal coordinates [frames, 3, n], with each torsion within half a turn of its mean.

    `errors` are samples of what the rounding in the files did to them. That noise is not the molecule's.
    """

    values: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, measure: Callable[[tf.Tensor], tf.Tensor], frames: np.ndarray) -> "InternalSample":
        def internal(some: np.ndarray) -> np.ndarray:
            return in_batches(lambda batch: tf.transpose(measure(to_points(batch)), [2, 0, 1]), some)

        values, few = internal(frames), frames[:_ROUNDED_FRAMES]
        errors = np.zeros_like(values[:1])
        if _on_grid(few):
            jitter = np.random.default_rng(0).uniform(-_GRID / 2, _GRID / 2, few.shape).astype(np.float32)
            errors = wrapped(internal(few + jitter) - values[: len(few)])
        centre = circular_mean(values[:, 2])
        values[:, 2] = centre + wrapped(values[:, 2] - centre)
        return cls(values, errors)

    def columns(self, numbers: Sequence[int] | np.ndarray) -> np.ndarray:
        """Coordinates are numbered as in a flattened [3, n] array."""
        return self.values.reshape(len(self.values), -1).take(numbers, 1)

    def regress(self, basis: np.ndarray, numbers: Sequence[int]) -> np.ndarray:
        """[W, L] such that W basis + L noise has the mean and covariance of those coordinates."""
        X, Y = basis[:, 1:], self.columns(numbers)
        E = self.errors.reshape(len(self.errors), -1)[:, numbers]
        x_mean, y_mean = X.mean(0, np.float64), Y.mean(0, np.float64)
        moments, size = np.zeros((X.shape[1] + Y.shape[1],) * 2), X.shape[1]
        for start in range(0, len(Y), _SUMMED):
            both = np.hstack([X[start : start + _SUMMED] - x_mean, Y[start : start + _SUMMED] - y_mean])
            moments += both.T @ both
        XX, XY, YY = moments[:size, :size], moments[:size, size:], moments[size:, size:]
        W = np.linalg.solve(XX + _RIDGE * np.eye(size), XY)
        variances, axes = np.linalg.eigh((YY - W.T @ XX @ W) / len(Y) - E.T @ E / len(E))
        return np.column_stack([y_mean - x_mean @ W, W.T, axes * np.sqrt(np.maximum(variances, 0))])
