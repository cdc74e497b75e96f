"""The default generator of a small molecule: each torsion starts with its own shape at each anchor.

An anchor can't single out one well of every torsion, and a Gaussian across two wells fills the barrier
between them. In so many dimensions the energy distance hardly feels that. So the shapes are counted from the
data, as quantiles, and G has only to couple the torsions. Where that leaves contacts blurred, a
`DistancePotential` sharpens them.
"""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ..._chemistry import heavy_atoms
from ..._common.json_data import Json
from ..._common.tensorflow_tools import Noise, register
from ..._coordinates import (
    Coordinates,
    DistancePotential,
    FixedLayer,
    MolecularCoordinates,
    learn_potential,
    wrapped,
)
from ..landing_densities import ResampledDensity
from ..memory import ChangeStatistics, LatentDraw, Memory, in_rotamer
from ..states import States
from .anchored import Anchors
from .base import GeneratorRequest
from .screened import MembershipFloors, ScreenedGenerator

_KNOTS = 33
_RANKS = 255  # a byte holds the rank at which a well ends
_NUDGE = 0.03  # radians for a unit of G's second output
_DRAWN, _REAL = 4096, 16_384  # frames from which the potential is learned


@register
class Quantiles(FixedLayer):
    """For each anchor and torsion, the angles at evenly spaced levels. They start after the widest gap."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.angles = self.table("angles", settings["anchors"], settings["torsions"], _KNOTS)

    @classmethod
    def learn(cls, z: np.ndarray, weights: np.ndarray, anchor: np.ndarray, count: int) -> "Quantiles":
        """From cosines and sines z, with the weight and the anchor of each."""
        cos, sin = np.split(z, 2, 1)
        angles, table = np.arctan2(sin, cos), np.zeros((count, cos.shape[1], _KNOTS))
        order = np.argsort(anchor, kind="stable")
        for members in np.split(order, 1 + np.flatnonzero(np.diff(anchor[order]))):
            table[anchor[members[0]]] = _around_the_circle(angles[members].T, weights[members])
        layer = cls({"anchors": count, "torsions": cos.shape[1]})
        layer.angles.assign(table)
        return layer

    def call(self, anchor: tf.Tensor, scores: tf.Tensor) -> tf.Tensor:
        """The angles [B, torsions] that stand where `scores` do in a standard normal distribution."""
        torsions = self.settings["torsions"]
        place = (1 + tf.math.erf(scores / np.sqrt(2))) / 2 * (_KNOTS - 1.001)
        knot = (anchor[:, None] * torsions + np.arange(torsions, dtype=np.int32)) * _KNOTS + tf.cast(
            place, tf.int32
        )
        low, high = (tf.gather(tf.reshape(self.angles.value, [-1]), knot + k) for k in (0, 1))
        return low + (place - tf.floor(place)) * (high - low)


def _around_the_circle(angles: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Weighted quantiles of each row of angles [torsions, members]."""
    ordered = np.sort(angles, 1)
    gaps = np.diff(ordered, prepend=ordered[:, -1:] - 2 * np.pi)
    start = np.take_along_axis(ordered, gaps.argmax(1)[:, None], 1)
    unrolled = np.where(angles < start, angles + 2 * np.pi, angles)
    shares = (weights / weights.sum())[np.argsort(unrolled, 1)]
    levels = np.cumsum(shares, 1) - shares / 2
    request = np.clip(np.linspace(0, 1, _KNOTS), 0.25 / _KNOTS, 1 - 0.25 / _KNOTS)
    return [np.interp(request, *each) for each in zip(levels, np.sort(unrolled, 1))]


def _learn_potential(
    request: GeneratorRequest, quantiles: Quantiles, anchor: np.ndarray, shares: np.ndarray
) -> DistancePotential | None:
    """Compare frames of the pool, taken by their `shares`, with an untrained G's at the same anchors."""
    space, source, rng = request.space, request.source, np.random.default_rng(request.seed)
    assert isinstance(space, MolecularCoordinates) and source and source.metadata.spec.topology
    taken = rng.permutation(np.searchsorted(np.cumsum(shares), (np.arange(_REAL) + 0.5) / _REAL))
    count = min(_DRAWN, round(1 / np.sum(shares**2)))  # no more than the pool's effective size
    scores, detail = (rng.standard_normal((count, n), np.float32) for n in (space.circles, space.noise_size))
    angles = quantiles(anchor[taken[:count]], scores)
    z = tf.concat([tf.cos(angles), tf.sin(angles)], 1)
    size = max(1, 2**24 // space.work_size)
    pieces = [space.filled_in(z[k : k + size], detail[k : k + size]) for k in range(0, count, size)]
    heavy, frames = heavy_atoms(source.metadata.spec.topology), source.pool_frames()[taken]
    return learn_potential(space.settings["tree"], heavy, tf.concat(pieces, 2), frames, request.seed)


class TorsionGenerator(ScreenedGenerator):
    """Half of G's output moves each torsion among its quantiles. The other half nudges the angle itself."""

    kind = "torsions"
    space: MolecularCoordinates

    def __init__(
        self,
        states: States,
        network: keras.Model,
        noise_size: int,
        *,
        space: Coordinates,
        anchors: Anchors,
        floors: MembershipFloors,
        quantiles: Quantiles,
        memory: Memory | None = None,
        potential: DistancePotential | None = None,
    ) -> None:
        super().__init__(
            states, network, noise_size, space=space, anchors=anchors, floors=floors, memory=memory
        )
        self.quantiles, self.potential = quantiles, potential

    @classmethod
    def suits(cls, request: GeneratorRequest) -> bool:
        return super().suits(request) and isinstance(request.space, MolecularCoordinates)

    @classmethod
    def _learn_layers(cls, source: ResampledDensity, request: GeneratorRequest) -> dict[str, keras.Layer]:
        z, pool = source.pool_in(request.space)
        anchors = cls._learn_anchors(z, pool, request)
        anchor = anchors.of(z)
        chain = source.states.chain
        weights = pool.overall(chain.counts.numpy()[:, None] * chain.K.numpy())
        quantiles = Quantiles.learn(z, weights, anchor, anchors.count)
        layers = cls._learn_at_anchors(source, z, anchor, anchors.count)
        layers |= {"anchors": anchors, "quantiles": quantiles}
        potential = _learn_potential(request, quantiles, anchor, weights / weights.sum())
        return layers | ({"potential": potential} if potential else {})

    def layers(self) -> dict[str, keras.Layer]:
        potential = {"potential": self.potential} if self.potential else {}
        return {**super().layers(), "quantiles": self.quantiles, **potential}

    def _attempt(
        self, i: tf.Tensor, j: tf.Tensor, noise: Noise, attempt: int | tf.Tensor, detail: tf.Tensor
    ) -> tf.Tensor:
        return self.frame_at(i, j, self._anchor(i, j, noise, attempt), self._epsilon(noise, attempt), detail)

    def frame_at(
        self, i: tf.Tensor, j: tf.Tensor, anchor: tf.Tensor, numbers: tf.Tensor, detail: tf.Tensor
    ) -> tf.Tensor:
        if self.potential is None:
            return super().frame_at(i, j, anchor, numbers, detail)
        internal = self.space.filled_in(self.point_at(i, j, anchor, numbers), detail)
        return self.space.superposed(self.potential(internal))

    def _G(
        self, i: tf.Tensor, j: tf.Tensor, region: tf.Tensor, epsilon: tf.Tensor, training: bool = False
    ) -> tf.Tensor:
        scores, nudge = tf.split(epsilon + self._network_output(i, j, region, epsilon, training), 2, 1)
        angles = self.quantiles(region, scores) + _NUDGE * nudge
        return tf.concat([tf.cos(angles), tf.sin(angles)], 1)

    def _torsion_groups(self) -> np.ndarray:
        return np.arange(self.space.circles)

    def _statistic_of_latents(self, statistics: ChangeStatistics) -> np.ndarray:
        return np.tile(self._torsion_groups(), 2)

    def _cells(self, statistics: ChangeStatistics) -> np.ndarray:
        """[anchors, 2, W, torsions]: the rank at which each stretch of quantiles ends, and its well."""
        angles, cuts = self.quantiles.angles.numpy(), statistics.cuts.numpy().T
        first = angles[..., :1]
        edges = np.sort(np.where(cuts < np.pi, first + (cuts - first) % (2 * np.pi), 4 * np.pi))
        edges = np.concatenate([edges, np.full_like(first, 4 * np.pi)], 2)
        passed = (edges[..., None] - angles[:, :, None, :-1]) / (np.diff(angles)[:, :, None] + 1e-9)
        ends = np.round(_RANKS * passed.clip(0, 1).mean(3))
        starts = np.concatenate([first, edges[..., :-1] + 1e-3], 2).transpose(0, 2, 1)
        return np.stack([ends.transpose(0, 2, 1), statistics.wells(wrapped(starts))], 1)

    def noise_from(self, anchor: tf.Tensor, latents: LatentDraw, cells: tf.Tensor) -> tf.Tensor:
        ends, wells = tf.unstack(tf.transpose(tf.gather(cells, anchor), [1, 2, 0, 3]))
        ranks = tf.pad(tf.cast(ends, tf.float32) / _RANKS, [[1, 0], [0, 0], [0, 0]])
        place, nudge = tf.split(latents.normal, 2, 1)
        return tf.concat([in_rotamer(ranks, tf.cast(wells, tf.int32), latents.keys, place), nudge], 1)
