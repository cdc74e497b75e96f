"""Local geometry: a Z-matrix, and the bonds, angles and stiff torsions that go with given soft torsions.

Points are [3, atoms, B], and internal coordinates [3, quads, B]: bonds, angles and torsions.

In each fragment they are Gaussian, with a full covariance and a mean that depends on the soft torsions
nearby. Coordinates are numbered as in a flattened [3, quads] array.
"""

from collections import defaultdict
from typing import Any

import keras
import networkx as nx
import numpy as np
import tensorflow as tf

from ..._chemistry import BondForest
from ..._common.json_data import Json
from ..base import FixedLayer, indices
from ..geometry import internal_coordinates
from ..stiff import InternalSample, wrapped

_STRAINED, _MARGIN = 7, np.array([[0.005], [0.05], [0.05]])  # standard deviations; nm and radians
_MOST_STRAIN = np.array([[np.inf], [0.6], [np.inf]])  # the angles between beads are too wide for that rule
_SCALES = (0.6, 1.4)
_FEWEST_FRAMES = 8
_BUCKET = 16  # blocks whose sizes round up to the same multiple of this share one batched product


class ZMatrix:
    def __init__(self, forest: BondForest) -> None:
        self.quads, self.free = indices(forest["quads"], 4), np.array(forest["free"]).T
        self.in_small_ring = np.array(forest["in_small_ring"])
        self.fragment, self.molecule = indices(forest["fragment"]), indices(forest["molecule"])
        self.n_atoms, self.size = len(self.molecule), len(self.quads)
        self.parent = self.quads[: self.n_atoms, 2]
        degree = np.bincount(self.quads[self.free[0], 2:].ravel(), minlength=self.n_atoms)
        self.is_end = self.free[0, : self.n_atoms] & (degree == 1)
        self.has_sibling = self.free[2] & (self.parent[self.quads[:, 0]] == self.quads[:, 2])

    def graph(self, closed: bool = True) -> nx.Graph:
        """The bonds, with or without those that close rings."""
        graph = nx.empty_graph(self.n_atoms)
        is_bond = self.free[0] & (closed | (np.arange(self.size) < self.n_atoms))
        graph.add_edges_from(self.quads[is_bond, 2:].tolist())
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


class LocalGeometry(FixedLayer):
    """A block has its `stiff` coordinates, and `phases`: rows of the table of sums p θₐ + q θ_b."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.soft, self.phases = indices(settings["soft"]), indices(settings["phases"], 4)
        self.noise_size = sum(len(block["stiff"]) for block in settings["blocks"])
        self.centre, self.limit, self.scale, self.shift = (
            self.table(name, 3, settings["quads"], 1) for name in ("centre", "limit", "scale", "shift")
        )
        self.inputs: list[np.ndarray] = []
        self.maps: list[keras.Variable] = []
        self.place = np.zeros(3 * settings["quads"], np.int32)  # each coordinate's row among the results
        self.place[self.soft] = 1 + np.arange(len(self.soft))
        noise, result = 1 + 2 * len(self.phases), 1 + len(self.soft)
        for blocks in self._buckets():
            height = max(len(block["stiff"]) for block in blocks)
            rows = []
            for block in blocks:
                count = len(block["stiff"])
                rows.append([*self._basis_rows(block), *range(noise, noise + count)])
                self.place[block["stiff"]] = result + np.arange(count)
                noise, result = noise + count, result + height
            breadth = max(map(len, rows))
            self.inputs.append(np.array([row + [0] * (breadth - len(row)) for row in rows], np.int32))
            self.maps.append(self.table(f"maps_{len(self.maps)}", len(blocks), height, breadth))

    def _buckets(self) -> list[list[Json]]:
        buckets = defaultdict(list)
        for block in self.settings["blocks"]:
            buckets[len(block["stiff"]) // _BUCKET].append(block)
        return list(buckets.values())

    def _basis_rows(self, block: Json) -> list[int]:
        return [0, *(1 + k for k in block["phases"]), *(1 + len(self.phases) + k for k in block["phases"])]

    def _basis(self, soft: tf.Tensor) -> tf.Tensor:
        a, p, b, q = self.phases.T
        phases = tf.gather(soft, a) * np.float32(p[:, None]) + tf.gather(soft, b) * np.float32(q[:, None])
        return tf.concat([tf.ones_like(soft[:1]), tf.cos(phases), tf.sin(phases)], 0)

    @classmethod
    def learn(cls, z_matrix: ZMatrix, measured: InternalSample, soft: np.ndarray) -> "LocalGeometry":
        phases, blocks = _blocks(z_matrix, soft)
        layer = cls({"quads": z_matrix.size, "soft": soft.tolist(), "phases": phases, "blocks": blocks})
        basis = layer._basis(tf.constant(measured.columns(soft).T)).numpy()
        for blocks, table in zip(layer._buckets(), layer.maps):
            maps = np.zeros(table.shape, np.float32)
            for block, padded in zip(blocks, maps):
                matrix = measured.regress(basis[layer._basis_rows(block)].T, block["stiff"])
                padded[: len(matrix), : matrix.shape[1]] = matrix
            table.assign(maps)
        centre = measured.values.mean(0, dtype=np.float64).astype(np.float32)
        farthest = np.maximum(measured.values.max(0) - centre, centre - measured.values.min(0))
        layer.centre.assign(centre[..., None])
        allowed = np.minimum(_STRAINED * measured.values.std(0), _MOST_STRAIN)
        layer.limit.assign((np.maximum(allowed, farthest) + _MARGIN)[..., None])
        layer.scale.assign(np.ones(layer.scale.shape))
        return layer

    def draw(self, soft: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        """`draw_plain`, narrowed and shifted to allow for what the relaxation will add."""
        centre = self.centre.value
        return centre + self.shift.value + self.scale.value * (self.draw_plain(soft, noise) - centre)

    def draw_plain(self, soft: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        """All internal coordinates [3, quads, B], from soft torsions and normal noise, both [..., B]."""
        table = tf.concat([self._basis(soft), noise], 0)
        stiff = [
            tf.reshape(tf.matmul(maps.value, tf.gather(table, rows)), [maps.shape[0] * maps.shape[1], -1])
            for maps, rows in zip(self.maps, self.inputs)
        ]
        return tf.gather(tf.concat([tf.zeros_like(soft[:1]), soft, *stiff], 0), self.place.reshape(3, -1))

    def strained(self, internal: tf.Tensor) -> tf.Tensor:
        """Whether each frame has a coordinate far beyond the data's, as at an inverted centre. NaN counts."""
        return ~tf.reduce_all(tf.abs(wrapped(internal - self.centre.value)) < self.limit.value, [0, 1])

    def correct(self, wanted: np.ndarray, got: np.ndarray, narrowing: np.ndarray, rate: float) -> None:
        """Move `scale` and `shift`, given plain draws and the coordinates that their frames ended with.

        Those should be as wide as the draws, times `narrowing`.
        """
        sound = ~self.strained(got).numpy()
        if sound.sum() < _FEWEST_FRAMES:
            return
        wanted, got = (wrapped(values[..., sound] - self.centre.numpy()) for values in (wanted, got))
        is_stiff = (self.place > len(self.soft)).reshape(3, -1, 1)
        ratio = narrowing * (wanted.std(2, keepdims=True) + 1e-5) / (got.std(2, keepdims=True) + 1e-5)
        self.shift.assign(self.shift.numpy() + rate * is_stiff * np.mean(wanted - got, 2, keepdims=True))
        self.scale.assign(np.clip(self.scale.numpy() * ratio ** (rate * is_stiff), *_SCALES))


def _blocks(z_matrix: ZMatrix, soft: np.ndarray) -> tuple[list[list[int]], list[Json]]:
    """Three harmonics of each torsion that touches a fragment, and sums and differences of neighbours."""
    axes = z_matrix.quads[soft % z_matrix.size, 1:3]
    stiff = np.setdiff1d(np.flatnonzero(z_matrix.free), soft)
    block_of_quad = z_matrix.fragment[z_matrix.quads[:, 2]]
    phases: dict[tuple[int, ...], int] = {}
    blocks = []
    for k in np.unique(block_of_quad[stiff % z_matrix.size]):
        near = np.flatnonzero(np.isin(axes, z_matrix.quads[block_of_quad == k, 1:]).any(1)).tolist()
        terms = [(a, harmonic, a, 0) for a in near for harmonic in (1, 2, 3)]
        pairs = [(a, b) for a in near for b in near if a < b and set(axes[a]) & set(axes[b])]
        terms += [(a, 1, b, sign) for a, b in pairs for sign in (1, -1)]
        in_block = stiff[block_of_quad[stiff % z_matrix.size] == k].tolist()
        rows = [phases.setdefault(phase, len(phases)) for phase in terms]
        blocks.append({"stiff": in_block, "phases": rows})
    return [list(phase) for phase in phases], blocks
