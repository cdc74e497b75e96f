"""A learned potential on distances between heavy atoms, and the steps down it that the torsions take.

Torsions that are drawn each within its own width add up their errors along a chain. So contacts come out
blurred, and atoms overlap. Small turns mend that, and leave bonds, angles and rings as they were drawn.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.linalg import cho_factor, cho_solve
from scipy.stats import ncx2

from ..._common.json_data import Json
from ..._common.tensorflow_tools import register
from ..base import FixedLayer, indices
from ..geometry import cross, dot, squared_distances, to_points
from .bond_tree import BondTree

_LEVELS = np.array([0.02, 0.1, 0.3, 0.6, 0.9])  # the quantiles of each real distance that are its knots
_STEPS = 2  # one overshoots where walls are steep, and a third gains nothing
_WIDEST = 0.15  # radians: about the width of one well of a torsion
_LARGEST_TURN = 0.25  # radians in one step, so that no torsion is thrown into another well
_TOLERANCE = 0.05  # of √(χ² / 2B), which bounds the share of frames in a wrong bin. Less isn't worth mending
_SIGNIFICANCE = 0.01  # for all pairs together
_MOST_TESTED, _MOST_PAIRS = 2048, 200  # they bound the cost of the fit, and of a frame
_ROUNDS = 3  # of Newton's method; by then the errors are those of sampling
_RIDGE = 0.03  # as a share of the diagonal: neighbouring pairs say nearly the same
_JIGGLE = 0.1  # widths, for a finite difference


@register
class DistancePotential(FixedLayer):
    """U = ½ Σ wₚₖ min(dₚ − cₚₖ, 0)², over pairs p and their knots k. Built by `learn_potential`."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.tree = BondTree(settings["tree"])
        self.nodes, self.pairs = indices(settings["nodes"]), indices(settings["pairs"], 2)
        self._turned = self.tree.turned_by(self.nodes)[:, self.tree.node_of_atom].astype(np.float32)
        self.width = self.table("width", len(self.nodes), 1)
        self.knots = self.table("knots", len(_LEVELS), len(self.pairs), 1)
        self.stiffness = self.table("stiffness", len(_LEVELS), len(self.pairs), 1)

    def call(self, internal: tf.Tensor) -> tf.Tensor:
        """The points [3, atoms, B] of these internal coordinates, after the steps."""

        def step(k: tf.Tensor, current: tf.Tensor, _: tf.Tensor) -> tuple[tf.Tensor, ...]:
            points = self.tree.points(current)
            turns = -tf.square(self.width.value) / _STEPS * self.gradient(points)
            turns = tf.clip_by_value(turns, -_LARGEST_TURN, _LARGEST_TURN)
            return k + 1, tf.ensure_shape(self.turn(current, turns), internal.shape), points

        # The last pass only places the atoms. Within the loop, the tree is traced once.
        start = (0, internal, tf.gather(internal, self.tree.node_of_atom, axis=1))
        return tf.while_loop(lambda k, *_: k <= _STEPS, step, start)[2]

    def turn(self, internal: tf.Tensor, turns: tf.Tensor) -> tf.Tensor:
        """Add `turns` [nodes, B] to the torsions."""
        bond, angle, torsion = tf.unstack(internal, 3)
        return tf.stack([bond, angle, tf.tensor_scatter_nd_add(torsion, self.nodes[:, None], turns)])

    def gradient(self, points: tf.Tensor) -> tf.Tensor:
        """∂U/∂θ [nodes, B]: the moment about each bond of the gradients at the atoms that it turns."""
        a, b = (tf.gather(points, atoms, axis=1) for atoms in self.pairs.T)
        apart = a - b
        distance = tf.sqrt(dot(apart, apart) + 1e-12)
        terms = zip(tf.unstack(self.stiffness.value), tf.unstack(self.knots.value))
        slope = tf.add_n([w * tf.minimum(distance - c, 0) for w, c in terms])
        at_a = apart * (slope / distance)
        side = self._turned[:, self.pairs[:, 0]] - self._turned[:, self.pairs[:, 1]]
        tail, head = (tf.gather(points, atoms, axis=1) for atoms in self.tree.quads[self.nodes, 1:3].T)
        moment = tf.matmul(side, cross(a, at_a)) - cross(head, tf.matmul(side, at_a))
        axis = head - tail
        return dot(axis, moment) * tf.math.rsqrt(dot(axis, axis))

    def terms(self, points: tf.Tensor) -> np.ndarray:
        """∂U/∂w, [knots × pairs, B]."""
        inside = tf.minimum(_distances(points, self.pairs) - self.knots.value, 0)
        return np.reshape(tf.square(inside) / 2, (-1, points.shape[2]))

    def match(self, internal: tf.Tensor, real: tf.Tensor, rng: np.random.Generator) -> None:
        """Set w so that each term has the same mean after the steps as among the `real` points."""
        points, wanted = self.tree.points(internal), self.terms(real).mean(1)
        terms = self.terms(points)
        noise = rng.standard_normal((len(self.nodes), points.shape[2]), np.float32)
        jiggled = self.tree.points(self.turn(internal, _JIGGLE * self.width.value * noise))
        changes = (self.terms(jiggled) - terms) / _JIGGLE
        response = (changes @ changes.T).astype(float) / points.shape[2]  # of the means, to −w
        factor = cho_factor(response + np.diag(_RIDGE * response.diagonal() + 1e-18))
        for k in range(_ROUNDS):
            got = self.terms(self(internal)) if k else terms
            self.stiffness.assign_add(cho_solve(factor, got.mean(1) - wanted).reshape(self.knots.shape))


def learn_potential(
    tree: Json, heavy: Sequence[int], internal: tf.Tensor, frames: np.ndarray, seed: int
) -> DistancePotential | None:
    """From drawn coordinates [3, nodes, B], and at least B real frames in random order.

    Returns None unless some distance that a turn can change is significantly over the tolerance.
    """
    rng = np.random.default_rng(seed)
    bonds, real = BondTree(tree), to_points(frames)
    nodes, pairs = _levers(bonds, indices(heavy))
    if not len(pairs):
        return None
    pairs = rng.permutation(pairs)[:_MOST_TESTED]
    drawn = _distances(bonds.points(internal), pairs)
    misfit = _chi_squared(drawn, _distances(real[..., : drawn.shape[1]], pairs))
    tolerated = 2 * drawn.shape[1] * _TOLERANCE**2
    if ncx2.sf(misfit.max(), len(_LEVELS), tolerated) > _SIGNIFICANCE / len(pairs):
        return None
    pairs = pairs[np.argsort(-misfit)[:_MOST_PAIRS]]
    layer = DistancePotential({"tree": tree, "nodes": nodes.tolist(), "pairs": pairs.tolist()})
    torsions = np.exp(1j * internal.numpy()[2, nodes])
    spread = np.sqrt(np.maximum(2 - 2 * np.abs(torsions.mean(1, keepdims=True)), 0))
    layer.width.assign(np.minimum(spread, _WIDEST))
    layer.knots.assign(_knots(_distances(real, pairs)))
    layer.match(internal, real, rng)
    return layer


def _levers(tree: BondTree, heavy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes whose torsions turn heavy atoms and open no ring, and the pairs that they move apart."""
    nodes = np.flatnonzero(tree.is_first & tree.free[2])
    turned = tree.turned_by(nodes)
    keeps_rings = (turned == turned[:, tree.node_of_atom[tree.atom]]).all(1)
    nodes, turned = nodes[keeps_rings], turned[keeps_rings][:, tree.node_of_atom[heavy]]
    still = ~turned & (heavy != tree.quads[nodes, 1:3, None]).all(1)
    moved_apart = turned.T @ still
    return nodes[turned.any(1) & still.any(1)], heavy[np.argwhere(np.triu(moved_apart | moved_apart.T))]


def _distances(points: tf.Tensor, pairs: np.ndarray) -> np.ndarray:
    return np.sqrt(squared_distances(points, pairs))


def _knots(distances: np.ndarray) -> np.ndarray:
    return np.sort(distances)[:, (_LEVELS * distances.shape[1]).astype(int)].T[..., None]


def _chi_squared(drawn: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Pearson's statistic for each row of two samples [pairs, B], counted between the real one's knots."""
    knots = _knots(real)
    a, b = (np.diff(np.sum(x < knots, 2), axis=0, prepend=0, append=x.shape[1]) for x in (drawn, real))
    return np.sum((a - b) ** 2 / np.maximum(a + b, 1), 0)
