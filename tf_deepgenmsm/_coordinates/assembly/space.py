"""The space in which G draws a large molecule or a complex: its shape, and its soft torsions.

Errors in torsions add up along a chain, and a shape alone has no chemistry. So a frame is assembled:
built from internal coordinates, cut into fragments, laid onto the shape, and relaxed.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from ..._common.json_data import Json
from ..._common.tensorflow_tools import in_pieces, register
from ..base import Coordinates, indices
from ..geometry import to_points
from .global_shape import GlobalShape, fit_groups
from .local_geometry import LocalGeometry, ZMatrix
from .packing_forces import PackingForces
from .relaxation import PHASES_TO_FORMAT_7, Phase, Relaxation, Restraints, with_exact_bonds
from .torsion_map import TorsionMap

_PIECE_ATOMS = 2**15  # assembled at once
_LEAST_SLACK, _USUAL_SLACK = 0.03, 0.08  # nm: how far a landmark may stray from the shape


@register
class AssembledCoordinates(Coordinates):
    """Frames [B, atoms, 3] <-> the shape, then cosines and sines of the soft torsions.

    Built by `learn_assembled`. `windows` pairs each fragment with the landmarks by which it is laid.
    Up to format 7 the relaxation is longer, no bond is `constrained`, and there is no `torsion_map`.
    """

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.z_matrix = ZMatrix(settings["forest"])
        self.shape, self.local = GlobalShape(settings["shape"]), LocalGeometry(settings["local"])
        self.packing = PackingForces(settings["packing"])
        self.windows, n_atoms = indices(settings["windows"], 2), self.z_matrix.n_atoms
        self.circles, self.noise_size = len(self.local.soft), self.local.noise_size
        self.size = self.shape.size + 2 * self.circles
        self.phases = [Phase(*phase) for phase in settings.get("phases", PHASES_TO_FORMAT_7)]
        self.constrained = indices(settings.get("constrained", []))
        self.torsion_map = TorsionMap(settings["torsion_map"]) if "torsion_map" in settings else None
        self.work_size, self.redraws = 16 * n_atoms, 12
        self.stiffness = self.table("stiffness", 3, self.z_matrix.size, 1)
        self.mobility = self.table("mobility", n_atoms, 1)

    def call(self, frames: tf.Tensor) -> tf.Tensor:
        points = to_points(frames)
        internal = tf.reshape(self.z_matrix.measure(points), [3 * self.z_matrix.size, -1])
        soft = tf.transpose(tf.gather(internal, self.local.soft))
        return tf.concat([self.shape.encode(points), tf.cos(soft), tf.sin(soft)], 1)

    def parts(self, z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The shape and the soft torsions, each [B, ...]."""
        shape, cos, sin = tf.split(z, [self.shape.size, self.circles, self.circles], 1)
        return shape, tf.atan2(sin, cos)

    def torsion_groups(self) -> tuple[np.ndarray, np.ndarray]:
        """For each soft torsion, the group that it turns with, and whether it is *inner*: it moves landmarks.

        The inner torsions of a fragment are one group. A methyl or a ring that flips is a group of its own.
        """
        z_matrix = self.z_matrix
        is_landmark = np.isin(np.arange(z_matrix.n_atoms), self.shape.landmarks)
        bonds = z_matrix.quads[z_matrix.free[0], 2:]
        landmarks_beside = np.bincount(bonds.ravel(), is_landmark[bonds[:, ::-1]].ravel(), z_matrix.n_atoms)
        axes = z_matrix.quads[self.local.soft % z_matrix.size, 1:3]
        inner = (landmarks_beside[axes] > is_landmark[axes[:, ::-1]]).all(1)
        owner = np.where(inner, z_matrix.fragment[axes[:, 1]], -1 - np.arange(len(axes)))
        return np.unique(owner, return_inverse=True)[1], inner

    def decode(self, z: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        variance = tf.fill([tf.shape(z)[0], len(self.shape.landmarks)], _USUAL_SLACK**2)
        return self.assemble(*self.parts(z), variance, noise)

    def assemble(self, shape: tf.Tensor, soft: tf.Tensor, variance: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        """`variance` [B, landmarks] says how loosely the shape fixes each landmark, in nm²."""
        n_atoms, rows = self.z_matrix.n_atoms, tf.shape(shape)[0]

        def piece(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
            internal = self._targets(tf.transpose(soft[a:b]), tf.transpose(noise[a:b]))
            firmness = 1 / (tf.transpose(variance[a:b]) + _LEAST_SLACK**2)
            return to_points(self._assembled(internal, self.shape.decode(shape[a:b]), firmness))

        return in_pieces(piece, rows, max(1, _PIECE_ATOMS // n_atoms), tf.TensorSpec([n_atoms, 3]))

    def _targets(self, soft: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        """The internal coordinates [3, quads, B] to which a frame is restrained."""
        internal = self.local.draw(soft, noise)
        if self.torsion_map is None:
            return internal
        places = np.column_stack(np.divmod(self.local.soft, self.z_matrix.size))
        return tf.tensor_scatter_nd_update(internal, places, self.torsion_map(soft))

    def _assembled(self, internal: tf.Tensor, landmarks: tf.Tensor, firmness: tf.Tensor) -> tf.Tensor:
        z_matrix, (fragment, landmark) = self.z_matrix, self.windows.T
        built = z_matrix.build(internal)
        got = tf.gather(built, self.shape.landmarks[landmark], axis=1)
        wanted = tf.gather(landmarks, landmark, axis=1)
        laid = fit_groups(got, wanted, fragment, tf.gather(firmness, landmark)).move(built, z_matrix.fragment)

        row = np.full(z_matrix.n_atoms, -1, np.int32)
        row[self.shape.landmarks] = np.arange(len(self.shape.landmarks))
        relax = Relaxation(
            self.phases,
            Restraints(z_matrix, internal, self.stiffness.value),
            self.packing,
            mobility=tf.identity(self.mobility.value),
            tether=tf.gather(firmness, np.maximum(row, 0)) * np.float32(row[:, None] >= 0),
            targets=tf.gather(landmarks, np.maximum(row, 0), axis=1),
        )
        is_fixed = np.isin(np.arange(z_matrix.size), self.constrained)[:, None]
        lengths = tf.where(is_fixed, self.local.centre.value[0], internal[0])
        points = with_exact_bonds(z_matrix, relax(laid), lengths, self.constrained)
        return points - tf.reduce_mean(points, 1, keepdims=True)

    def clashes(self, frames: tf.Tensor) -> tf.Tensor:
        """Whether two atoms overlap, or the relaxation left a bond, an angle or a centre far out of shape."""
        points = to_points(frames)
        return self.local.strained(self.z_matrix.measure(points)) | self.packing.clashes(points)
