"""The space in which G draws a molecule: its soft torsions. The rest is filled in around them.

- *Soft* torsions turn heavy atoms. G draws their cosines and sines.
- *Rotors* turn only hydrogens (methyl, hydroxyl). Each is drawn from its own distribution.
- *Stiff* coordinates are all the others. They are Gaussian, with a full covariance and a mean that
  depends on the soft torsions and rotors, in blocks of whole residues.

Coordinates are numbered as in a flattened [3, nodes] array of `BondTree`.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from ..._common.json_data import Json
from ..._common.tensorflow_tools import in_pieces, register
from ..base import Coordinates, indices
from ..geometry import squared_distances, superpose, to_points
from .bond_tree import BondTree
from .ring_closure import RingCloser

KNOTS = 513  # of a rotor's table of angle against normal deviate
KNOT_RANGE = 4.5
_ALIGNMENT_SQUARINGS = 6
_DISTANCES_AT_ONCE = 2**17  # they stay in the cache


def fourier_basis(turning: tf.Tensor, block: Json) -> tf.Tensor:
    """What a block's stiff means are linear in: three harmonics, and products of neighbouring torsions."""
    own = tf.gather(turning, indices(block["turning"]))
    a, b = (tf.gather(turning, column) for column in indices(block["neighbours"], 2).T)
    phases = tf.concat([own, 2 * own, 3 * own, a + b, a - b], 0)
    return tf.concat([tf.ones_like(turning[:1]), tf.cos(phases), tf.sin(phases)], 0)


@register
class MolecularCoordinates(Coordinates):
    """Frames [B, atoms, 3] <-> cosines and sines of the soft torsions. Built by `learn_molecule`."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.tree = BondTree(settings["tree"])
        self.close_rings = RingCloser(self.tree, settings["soft"] + settings["rotors"])
        n_atoms, blocks = len(self.tree.node_of_atom), settings["blocks"]
        self.circles = len(settings["soft"])
        self.size = 2 * self.circles
        self.noise_size = int(self.tree.free.sum()) - len(settings["soft"])
        self.contacts = indices(settings["contacts"], 2)
        self.redraws = 12 if len(self.contacts) else 0
        self.work_size = 30 * self.tree.size + self.close_rings.work_size
        self.reference = self.table("reference", n_atoms, 3)
        self.width = self.table("width", 3, self.tree.size)
        self.closest = self.table("closest", len(self.contacts))
        self.rotor_tables = self.table("rotor_tables", len(settings["rotors"]), KNOTS)
        self.linear_maps = [
            self.table(f"block_{k}", n, 1 + 6 * len(b["turning"]) + 4 * len(b["neighbours"]) + n)
            for k, b in enumerate(blocks)
            for n in [len(b["stiff"])]
        ]
        self.ring_gains = None  # a model saved without them closes its rings by full steps
        if settings.get("ring_gains") and self.close_rings.is_linear:
            self.ring_gains = self.table("ring_gains", 3 * self.tree.size, self.close_rings.gap_count)

    def call(self, frames: tf.Tensor) -> tf.Tensor:
        nodes = indices(self.settings["soft"]) - 2 * self.tree.size
        soft = tf.transpose(self.tree.torsions(to_points(frames), nodes))
        return tf.concat([tf.cos(soft), tf.sin(soft)], 1)

    def decode(self, z: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        blocks = self.settings["blocks"]
        cos, sin = tf.split(tf.transpose(z), 2)
        sizes = [len(self.settings["rotors"]), *(len(block["stiff"]) for block in blocks)]
        for_rotors, *for_blocks = tf.split(tf.transpose(noise), sizes)
        turning = tf.concat([tf.atan2(sin, cos), self._rotors(for_rotors)], 0)
        stiff = [
            tf.matmul(matrix.value, tf.concat([fourier_basis(turning, block), own_noise], 0))
            for block, matrix, own_noise in zip(blocks, self.linear_maps, for_blocks)
        ]
        order = self.settings["soft"] + self.settings["rotors"] + [k for b in blocks for k in b["stiff"]]
        rows = np.zeros(3 * self.tree.size, np.int32)
        rows[order] = 1 + np.arange(len(order))
        internal = tf.gather(tf.concat([tf.zeros_like(cos[:1]), turning, *stiff], 0), rows.reshape(3, -1))
        points = self.tree.points(self._closed(internal))
        return to_points(superpose(points, self.reference.value, _ALIGNMENT_SQUARINGS))

    def _closed(self, internal: tf.Tensor) -> tf.Tensor:
        if self.ring_gains is None:
            return self.close_rings(internal, self.width.value)
        return self.close_rings.by_gains(internal, self.ring_gains.value)

    def _rotors(self, noise: tf.Tensor) -> tf.Tensor:
        place = tf.clip_by_value((noise / KNOT_RANGE + 1) / 2 * (KNOTS - 1), 0, KNOTS - 1.001)
        knot = tf.cast(place, tf.int32) + KNOTS * indices(range(len(self.settings["rotors"])), 1)
        low, high = (tf.gather(tf.reshape(self.rotor_tables.value, [-1]), knot + k) for k in (0, 1))
        return low + (place - tf.floor(place)) * (high - low)

    def clashes(self, frames: tf.Tensor) -> tf.Tensor:
        """Whether any two atoms are closer than atoms of their elements almost ever come in the data."""
        least = tf.square(self.closest.value)[:, None]

        def among(start: tf.Tensor, stop: tf.Tensor) -> tf.Tensor:
            return (
                tf.reduce_min(squared_distances(to_points(frames[start:stop]), self.contacts) - least, 0) < 0
            )

        size = max(64, _DISTANCES_AT_ONCE // max(1, len(self.contacts)))
        return in_pieces(among, tf.shape(frames)[0], size, tf.TensorSpec([], tf.bool))
