"""A `BondForest` as index arrays: measuring its internal coordinates, and building atoms from them.

Points are [3, atoms, B], and internal coordinates [3, quads, B]: bonds, angles and torsions.
"""

import networkx as nx
import numpy as np
import tensorflow as tf

from ..._chemistry import BondForest
from ..base import indices
from ..geometry import internal_coordinates


class ZMatrix:
    def __init__(self, forest: BondForest) -> None:
        self.quads, self.free = indices(forest["quads"], 4), np.array(forest["free"]).T
        self.in_small_ring = np.array(forest["in_small_ring"])
        self.fragment, self.molecule = indices(forest["fragment"]), indices(forest["molecule"])
        self.n_atoms, self.size = len(self.molecule), len(self.quads)
        self.parent = self.quads[: self.n_atoms, 2]
        self.degree = np.bincount(self.quads[self.free[0], 2:].ravel(), minlength=self.n_atoms)
        self.has_sibling = self.free[2] & (self.parent[self.quads[:, 0]] == self.quads[:, 2])

    def graph(self, closed: bool = True) -> nx.Graph:
        """The bonds, with or without those that close rings."""
        graph = nx.empty_graph(self.n_atoms)
        own = self.free[0] & (closed | (np.arange(self.size) < self.n_atoms))
        graph.add_edges_from(self.quads[own, 2:].tolist())
        return graph

    def measure(self, points: tf.Tensor) -> tf.Tensor:
        return internal_coordinates(points, self.quads) * self.free[..., None].astype(np.float32)

    def build(self, internal: tf.Tensor) -> tf.Tensor:
        """Each molecule with its root at the origin, and its rings not quite closed.

        An atom has a position and axes, at first relative to its parent's. Composing them with those of the
        ancestor doubles the distance to it, so a chain of a thousand bonds takes ten rounds.
        """
        n = self.n_atoms
        bond, angle, torsion = tf.unstack(internal[:, :n], 3)
        torsion += tf.gather(torsion, self.quads[:n, 0]) * self.has_sibling[:n, None].astype(np.float32)
        angle += np.pi * ~self.free[1, :n, None]
        cos_a, sin_a, cos_t, sin_t = -tf.cos(angle), tf.sin(angle), tf.cos(torsion), tf.sin(torsion)
        e1 = tf.stack([cos_a, sin_a * cos_t, sin_a * sin_t])
        e2 = tf.stack([-sin_a, cos_a * cos_t, cos_a * sin_t])
        e3 = tf.stack([tf.zeros_like(bond), -sin_t, cos_t])
        placed, ancestor = [bond * e1, e1, e2, e3], self.parent
        while (ancestor[ancestor] != ancestor).any():
            origin, *axes = (tf.gather(part, ancestor, axis=1) for part in placed)
            placed = [tf.add_n([part[k] * axes[k] for k in range(3)]) for part in placed]
            placed[0] += origin
            ancestor = ancestor[ancestor]
        return placed[0]
