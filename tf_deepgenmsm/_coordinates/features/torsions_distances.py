"""Inputs for χ and γ that don't change when a molecule is moved or turned."""

from typing import TYPE_CHECKING, Any

import numpy as np
import tensorflow as tf

from ..._chemistry import heavy_torsions
from ..._common.json_data import Json
from ..._common.tensorflow_tools import in_batches, register
from ..base import Features, indices
from ..geometry import dihedrals, squared_distances, to_points
from ..stiff import is_soft

if TYPE_CHECKING:
    import mdtraj


@register
class Torsions(Features):
    """Frames -> cosines and sines of the soft torsions between heavy atoms."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.size = 2 * len(settings["atoms"])

    @classmethod
    def learn(cls, frames: np.ndarray, topology: "mdtraj.Topology") -> "Torsions":
        atoms, repeats = heavy_torsions(topology)
        soft = is_soft(in_batches(lambda f: tf.transpose(dihedrals(to_points(f), indices(atoms, 4))), frames))
        kept = np.flatnonzero(soft) if soft.any() else range(len(atoms))
        return cls({"atoms": [atoms[k] for k in kept], "repeats": [repeats[k] for k in kept]})

    def call(self, frames: tf.Tensor) -> tf.Tensor:
        angles = tf.transpose(dihedrals(to_points(frames), indices(self.settings["atoms"], 4)))
        angles *= np.array(self.settings["repeats"], np.float32)
        return tf.concat([tf.cos(angles), tf.sin(angles)], 1)


@register
class Distances(Features):
    """Frames -> standardised distances between all pairs of some atoms."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        atoms = indices(settings["atoms"])
        self.pairs = atoms[np.stack(np.triu_indices(len(atoms), 1), 1)]
        self.size = len(self.pairs)
        self.offset, self.scale = self.table("offset", self.size), self.table("scale", self.size)

    @classmethod
    def learn(cls, frames: np.ndarray, atoms: list[int]) -> "Distances":
        layer = cls({"atoms": atoms})
        layer.scale.assign(np.ones(layer.size))
        values = layer(frames[:: 1 + len(frames) * layer.size // 2**22]).numpy()
        layer.offset.assign(values.mean(0))
        layer.scale.assign(np.maximum(values.std(0), 0.02))  # nm; bond vibrations stay small
        return layer

    def call(self, frames: tf.Tensor) -> tf.Tensor:
        distances = tf.transpose(tf.sqrt(squared_distances(to_points(frames), self.pairs)))
        return (distances - self.offset.value) / self.scale.value
