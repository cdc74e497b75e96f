"""The overall shape: where some *guide* atoms are, in a few hundred numbers at most.

Each molecule is laid onto its own mean structure, and all their displacements share principal components.
Every molecule but the largest adds a *pose* relative to it: a position, and a rotation matrix. So a partner
that has come loose and tumbles keeps its shape.
"""

from typing import Any

import numpy as np
import tensorflow as tf
from sklearn.utils.extmath import randomized_svd

from ..._format import Json
from ..._graphs import in_batches, register
from ..base import FixedLayer, indices
from ..cartesian import mean_structure
from ..geometry import rotated, to_points
from .fitting import Motions, fit_groups, inverse, nearest_rotations

_COMPONENTS = (128, 512)  # for small and for large systems
_GUIDES_PER_COMPONENT = 2
_FRAMES_PER_COMPONENT = 2
_DECOMPOSED = 4000  # frames


@register
class Shape(FixedLayer):
    """Points [3, atoms, B] <-> vectors [B, size], whose distances are like RMSDs of the guides, in nm."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.guides, self.molecule = indices(settings["guides"]), indices(settings["molecule"])
        self.components, self.partners = settings["components"], int(self.molecule.max())
        self.size = self.components + 12 * self.partners
        self.reference = self.table("reference", 3, len(self.guides), 1)
        self.axes = self.table("axes", 3 * len(self.guides), self.components)
        self.pose_units = self.table("pose_units", 12, self.partners, 1)

    @classmethod
    def learn(cls, frames: np.ndarray, guides: np.ndarray, molecule_of_atom: np.ndarray) -> "Shape":
        guides = guides[np.argsort(molecule_of_atom[guides], kind="stable")]
        molecule, frames = molecule_of_atom[guides], frames[:: 1 + len(frames) // _DECOMPOSED]
        wanted = int(np.clip(len(guides) // _GUIDES_PER_COMPONENT, *_COMPONENTS))
        components = min(wanted, 3 * len(guides), 1 + len(frames) // _FRAMES_PER_COMPONENT)
        layer = cls({"guides": guides.tolist(), "molecule": molecule.tolist(), "components": components})
        references = [mean_structure(frames[:, guides[molecule == k]]) for k in range(molecule.max() + 1)]
        layer.reference.assign(np.concatenate(references).T[..., None])
        shifts = in_batches(lambda some: tf.transpose(layer._own(to_points(some))[0]), frames)
        layer.axes.assign(randomized_svd(shifts, components, random_state=0)[2].T)
        units = np.ones((12, layer.partners))
        for k, own in enumerate(references[1:]):
            units[:9, k] = np.sqrt(np.mean(own**2) + 1e-4)
            units[:, k] *= np.sqrt(len(own) / len(guides))
        layer.pose_units.assign(units[..., None])
        return layer

    def _own(self, points: tf.Tensor) -> tuple[tf.Tensor, Motions]:
        """The displacements [3 guides, B] from the mean structures, and the motions onto those."""
        guides = tf.gather(points, self.guides, axis=1)
        motions = fit_groups(guides, self.reference.value + tf.zeros_like(guides), self.molecule)
        shifts = motions.move(guides, self.molecule) - self.reference.value
        return tf.reshape(shifts, [3 * len(self.guides), -1]), motions

    def encode(self, points: tf.Tensor) -> tf.Tensor:
        shifts, (R, origin, _) = self._own(points)
        scores = tf.matmul(self.axes.value, shifts, transpose_a=True) / len(self.guides) ** 0.5
        if not self.partners:
            return tf.transpose(scores)
        columns = [rotated(R[:, :1], R[3 * k : 3 * k + 3, 1:]) for k in range(3)]
        position = rotated(R[:, :1], origin[:, 1:] - origin[:, :1])
        poses = tf.concat([inverse(tf.concat(columns, 0)), position], 0) * self.pose_units.value
        return tf.transpose(tf.concat([scores, tf.reshape(poses, [12 * self.partners, -1])], 0))

    def decode(self, vectors: tf.Tensor) -> tf.Tensor:
        """The guides' positions [3, guides, B]."""
        scores, poses = tf.split(tf.transpose(vectors), [self.components, 12 * self.partners])
        shifts = tf.matmul(self.axes.value, scores) * len(self.guides) ** 0.5
        own = self.reference.value + tf.reshape(shifts, [3, len(self.guides), -1])
        if not self.partners:
            return own
        poses = tf.reshape(poses, [12, self.partners, -1]) / self.pose_units.value
        first = int(np.sum(self.molecule == 0))
        motions = Motions(nearest_rotations(poses[:9]), tf.zeros_like(poses[9:]), poses[9:])
        return tf.concat([own[:, :first], motions.move(own[:, first:], self.molecule[first:] - 1)], 1)
