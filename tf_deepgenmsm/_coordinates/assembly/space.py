"""The space in which G draws a large molecule or a complex: its shape, and its soft torsions.

Errors in torsions add up along a chain, and a shape alone has no chemistry. So a frame is assembled:
built from internal coordinates, cut into fragments, laid onto the shape, and relaxed.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from ..._format import Json
from ..._graphs import in_pieces, register
from ..._sampling import assembly_limit
from ..base import Coordinates, indices
from ..geometry import dot, to_points
from .fitting import fit_groups
from .local import LocalGeometry
from .packing import Packing
from .relaxation import Relaxation
from .restraints import Restraints
from .shape import Shape
from .skeleton import Skeleton

_PIECE_ATOMS = 2**15  # assembled at once
_LEAST_SLACK, _USUAL_SLACK = 0.03, 0.08  # nm: how far a guide may stray from the shape


@register
class AssembledCoordinates(Coordinates):
    """Frames [B, atoms, 3] <-> the shape, then cosines and sines of the soft torsions.

    Built by `learn_assembled`. `windows` pairs each fragment with the guides by which it is laid.
    """

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.skeleton = Skeleton(settings["forest"])
        self.shape, self.local = Shape(settings["shape"]), LocalGeometry(settings["local"])
        self.packing = Packing(settings["packing"])
        self.windows, n_atoms = indices(settings["windows"], 2), self.skeleton.n_atoms
        self.circles, self.noise_size = len(self.local.soft), self.local.noise_size
        self.size = self.shape.size + 2 * self.circles
        self.work_size, self.redraws = 16 * n_atoms, 12
        self.most_frames = assembly_limit(n_atoms)
        self.stiffness = self.table("stiffness", 3, self.skeleton.size, 1)
        self.mobility = self.table("mobility", n_atoms, 1)

    def call(self, frames: tf.Tensor) -> tf.Tensor:
        points = to_points(frames)
        internal = tf.reshape(self.skeleton.measure(points), [3 * self.skeleton.size, -1])
        soft = tf.transpose(tf.gather(internal, self.local.soft))
        return tf.concat([self.shape.encode(points), tf.cos(soft), tf.sin(soft)], 1)

    def parts(self, z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The shape and the soft torsions, each [B, ...]."""
        shape, cos, sin = tf.split(z, [self.shape.size, self.circles, self.circles], 1)
        return shape, tf.atan2(sin, cos)

    def torsion_groups(self) -> tuple[np.ndarray, np.ndarray]:
        """For each soft torsion, the group that it turns with, and whether it is *inner*: it moves guides.

        The inner torsions of a fragment are one group. A methyl or a ring that flips is a group of its own.
        """
        skeleton = self.skeleton
        is_guide = np.isin(np.arange(skeleton.n_atoms), self.shape.guides)
        bonds = skeleton.quads[skeleton.free[0], 2:]
        guides_beside = np.bincount(bonds.ravel(), is_guide[bonds[:, ::-1]].ravel(), skeleton.n_atoms)
        axes = skeleton.quads[self.local.soft % skeleton.size, 1:3]
        inner = (guides_beside[axes] > is_guide[axes[:, ::-1]]).all(1)
        owner = np.where(inner, skeleton.fragment[axes[:, 1]], -1 - np.arange(len(axes)))
        return np.unique(owner, return_inverse=True)[1], inner

    def decode(self, z: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        variance = tf.fill([tf.shape(z)[0], len(self.shape.guides)], _USUAL_SLACK**2)
        return self.assemble(*self.parts(z), variance, noise)

    def assemble(self, shape: tf.Tensor, soft: tf.Tensor, variance: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        """`variance` [B, guides] says how loosely the shape fixes each guide, in nm²."""
        n_atoms, rows = self.skeleton.n_atoms, tf.shape(shape)[0]

        def piece(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
            internal = self.local.draw(tf.transpose(soft[a:b]), tf.transpose(noise[a:b]))
            firmness = 1 / (tf.transpose(variance[a:b]) + _LEAST_SLACK**2)
            return to_points(self._assembled(internal, self.shape.decode(shape[a:b]), firmness))

        return in_pieces(piece, rows, max(1, _PIECE_ATOMS // n_atoms), tf.TensorSpec([n_atoms, 3]))

    def _assembled(self, internal: tf.Tensor, guides: tf.Tensor, firmness: tf.Tensor) -> tf.Tensor:
        skeleton, (fragment, guide) = self.skeleton, self.windows.T
        built = skeleton.build(internal)
        own, wanted = tf.gather(built, self.shape.guides[guide], axis=1), tf.gather(guides, guide, axis=1)
        laid = fit_groups(own, wanted, fragment, tf.gather(firmness, guide)).move(built, skeleton.fragment)

        row = np.full(skeleton.n_atoms, -1, np.int32)
        row[self.shape.guides] = np.arange(len(self.shape.guides))
        relax = Relaxation(
            Restraints(skeleton, internal, self.stiffness.value),
            self.packing,
            mobility=tf.identity(self.mobility.value),
            tether=tf.gather(firmness, np.maximum(row, 0)) * np.float32(row[:, None] >= 0),
            targets=tf.gather(guides, np.maximum(row, 0), axis=1),
        )
        points = self._with_exact_ends(relax(laid), internal[0, : skeleton.n_atoms])
        return points - tf.reduce_mean(points, 1, keepdims=True)

    def _with_exact_ends(self, points: tf.Tensor, lengths: tf.Tensor) -> tf.Tensor:
        """An atom with one bond takes its drawn length exactly. Simulations often fix those of hydrogens."""
        skeleton = self.skeleton
        is_end = skeleton.free[0, : skeleton.n_atoms] & (skeleton.degree == 1)
        bonds = points - tf.gather(points, skeleton.parent, axis=1)
        stretch = lengths * tf.math.rsqrt(dot(bonds, bonds) + 1e-12) - 1
        return points + bonds * (stretch * np.float32(is_end[:, None]))

    def clashes(self, frames: tf.Tensor) -> tf.Tensor:
        """Whether two atoms overlap, or the relaxation left a bond, an angle or a centre far out of shape."""
        points = to_points(frames)
        return self.local.strained(self.skeleton.measure(points)) | self.packing.clashes(points)
