"""A map of each soft torsion onto itself, which undoes in advance how the relaxation will blur its wells."""

from typing import Any

import numpy as np
import tensorflow as tf
from scipy.ndimage import gaussian_filter1d

from ..._common.json_data import Json
from ..base import FixedLayer
from ..stiff import wrapped

_KNOTS = 72
_SPACING = 2 * np.pi / _KNOTS
_SMOOTHING = 1.0  # knots
_FEW_FRAMES = 30.0  # per radian: where frames are sparser, their noise moves the map less
_FARTHEST = 0.5  # radians, so that no torsion is moved to another well


class TorsionMap(FixedLayer):
    """θ -> θ + δ(θ), on torsions [torsions, B]. δ is linear between knots, from −π on."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.shifts = self.table("shifts", settings["torsions"], _KNOTS)

    def call(self, torsions: tf.Tensor) -> tf.Tensor:
        place = (torsions + np.pi) / _SPACING
        knot = tf.cast(tf.floor(place), tf.int32)
        before, after = (tf.gather(self.shifts.value, (knot + k) % _KNOTS, batch_dims=1) for k in (0, 1))
        return torsions + before + (place - tf.floor(place)) * (after - before)

    def correct(self, wanted: np.ndarray, got: np.ndarray, rate: float) -> None:
        """Move each quantile back to where it was drawn, given the same frames before and after relaxing.

        A quantile has moved by the net number of frames that passed it, over their density.
        """
        ahead = wrapped(_SPACING * np.arange(_KNOTS) - np.pi - wanted[..., None])
        moved = wrapped(got - wanted)[..., None]
        passed = np.sum((ahead < moved).astype(int) - (ahead < 0), 1)
        density = np.sum(np.abs(ahead - moved / 2) < _SPACING / 2, 1) / _SPACING
        passed, density = gaussian_filter1d(np.array([passed, density]), _SMOOTHING, mode="wrap")
        shifts = self.shifts.numpy() - rate * passed / (density + _FEW_FRAMES)
        self.shifts.assign(np.clip(shifts, -_FARTHEST, _FARTHEST))
