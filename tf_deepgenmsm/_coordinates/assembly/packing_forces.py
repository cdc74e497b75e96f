"""How close atoms that are not bonded push and pull each other: tables of force against distance."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import tensorflow as tf
from scipy.ndimage import maximum_filter1d

from ..._common.json_data import Json
from ..._common.tensorflow_tools import TracedFunction
from ..._common.threads import two_at_a_time
from ..base import FixedLayer, indices
from .neighbours import BARRED, Neighbours, look_up

SPACING = 0.01  # nm between the knots of a table
_ROUNDING = 0.001  # nm by which the search for pairs may err
_COUNTED_AT_ONCE = 2**15  # atoms


class ClosePairs(NamedTuple):
    """The P close pairs of a batch of frames.

    `entries` [2 P, 2] are those of a sparse matrix from pairs to atoms: all first atoms, and then all second
    ones. A product with it is the quickest way to gather or to add up such short rows.
    """

    entries: tf.Tensor
    table: tf.Tensor  # the number of each one's
    frame: tf.Tensor

    @classmethod
    def none(cls) -> "ClosePairs":
        return cls(tf.zeros([0, 2], tf.int32), tf.zeros([0], tf.int32), tf.zeros([0], tf.int32))

    def apart(self, points: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The vector [P, 3] from the first atom to the second, and its length."""
        positions = tf.transpose(tf.reshape(points, [3, -1]))
        vector = self._product(tf.ones_like(self.frame, tf.float32), positions, points, to_atoms=False)
        return vector, tf.sqrt(tf.reduce_sum(vector * vector, 1) + 1e-8)

    def summed(self, scale: tf.Tensor, vector: tf.Tensor, points: tf.Tensor) -> tf.Tensor:
        """Like `points`: the scaled vectors, added to each pair's second atom and taken from its first."""
        return tf.reshape(tf.transpose(self._product(scale, vector, points, to_atoms=True)), tf.shape(points))

    def _product(self, scale: tf.Tensor, rows: tf.Tensor, points: tf.Tensor, to_atoms: bool) -> tf.Tensor:
        shape = tf.stack([tf.size(self.frame, tf.int64), tf.size(points, tf.int64) // 3])
        return tf.raw_ops.SparseTensorDenseMatMul(
            a_indices=self.entries,
            a_values=tf.concat([-scale, scale], 0),
            a_shape=shape,
            b=rows,
            adjoint_a=to_atoms,
        )


class PackingForces(FixedLayer):
    """`force` is in kT / nm at each of the `knots`, and positive if it repels. It is zero beyond `reach`.

    `floor` is the least distance that a generated frame may have.

    Pairs up to `bonded` bonds apart feel no force. The rest share a table for each two kinds of atom, except:

    - Pairs that are one bond further apart get a second set. Their bonds keep them close in every frame,
      so they would hide the few hydrogen bonds of the same kinds. Up to format 5 there is one set.
    - Each of the frequent `contacts` has a table of its own. Kinds can't tell which two make a hydrogen bond.
    """

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.kind, self.reach_of_kind = indices(settings["kinds"]), np.array(settings["reach"])
        self.n_atoms, self.n_kinds = len(self.kind), len(self.reach_of_kind)
        self.sets, self.contacts = settings.get("sets", 1), indices(settings.get("contacts", []), 2)
        shared = np.tile(np.indices((self.n_kinds, self.n_kinds)).reshape(2, -1).T, (self.sets, 1))
        self.kinds = np.concatenate([shared, self.kind[self.contacts]])  # of each table
        self.n_shared, self.reach = len(shared), self.reach_of_kind[self.kinds].sum(1, keepdims=True)
        self.knots = SPACING * np.arange(int(2 * self.reach_of_kind.max() / SPACING) + 3)
        self.force = self.table("force", len(self.reach), len(self.knots))
        self.floor = self.table("floor", len(self.reach))
        self._count = TracedFunction(self._count_batch, [tf.TensorSpec([3, self.n_atoms, None])])

    @cached_property
    def _neighbours(self) -> Neighbours:
        """A pair's label is what must be added to the number of its kinds' table in the first set."""
        graph, bonded = nx.empty_graph(self.n_atoms), self.settings["bonded"]
        graph.add_edges_from(self.settings["bonds"])
        labels = {
            (a, b): (self.sets - 1) * self.n_kinds**2 if bonds > bonded else BARRED
            for a, near in nx.all_pairs_shortest_path_length(graph, bonded + 1)
            for b, bonds in near.items()
            if a < b
        }
        for table, (a, b) in enumerate(self.contacts.tolist(), self.n_shared):
            labels[a, b] = table - self.kind[a] * self.n_kinds - self.kind[b]
        return Neighbours(self.reach_of_kind[self.kind], labels)

    def pairs(self, points: tf.Tensor, skin: float | tf.Tensor = 0.0) -> ClosePairs:
        a, b, frame, label = self._neighbours(points, skin)
        B = tf.shape(points)[2]
        pair, atom = tf.tile(tf.range(tf.size(frame)), [2]), tf.concat([a * B + frame, b * B + frame], 0)
        table = look_up(self.kind, a) * self.n_kinds + look_up(self.kind, b) + label
        return ClosePairs(tf.transpose(tf.stack([pair, atom])), table, frame)

    def frequent_pairs(self, frames: np.ndarray, share: float) -> np.ndarray:
        """[pairs, 2]: the atoms that are within reach in over that share of the frames."""
        a, b, _, _ = self._neighbours(frames.T, 0.0)
        found, counts = np.unique(a.numpy().astype(int) * self.n_atoms + b.numpy(), return_counts=True)
        return np.column_stack(np.divmod(found[counts > share * len(frames)], self.n_atoms))

    def gradient(self, points: tf.Tensor, pairs: ClosePairs) -> tf.Tensor:
        """Of the energy, [3, atoms, B]."""
        vector, distance = pairs.apart(points)
        place = tf.minimum(distance / SPACING, len(self.knots) - 1.5)
        knot = tf.cast(place, tf.int32)
        table, entry = tf.reshape(self.force.value, [-1]), pairs.table * len(self.knots) + knot
        inner, outer = look_up(table, entry), look_up(table[1:], entry)
        force = inner + (place - tf.cast(knot, tf.float32)) * (outer - inner)
        return pairs.summed(-force / distance, vector, points)

    def clashes(self, points: tf.Tensor) -> tf.Tensor:
        """Whether each frame has a pair under its floor."""
        pairs = self.pairs(points, tf.reduce_max(self.floor.value - self.reach[:, 0]) + _ROUNDING)
        under = tf.cast(pairs.apart(points)[1] < look_up(self.floor.value, pairs.table), tf.int32)
        return tf.math.unsorted_segment_sum(under, pairs.frame, tf.shape(points)[2]) > 0

    def curvature(self, points: tf.Tensor) -> Callable[[], np.ndarray]:
        """A function that sums the steepest nearby slopes of each atom's present forces, [atoms, B]."""
        pairs, size = self.pairs(points), self.n_atoms * points.shape[2]
        knot = np.round(pairs.apart(points)[1] / SPACING).astype(int)
        table, atoms = pairs.table.numpy(), pairs.entries.numpy()[:, 1]

        def summed() -> np.ndarray:
            slopes = maximum_filter1d(np.abs(np.gradient(self.force.numpy(), SPACING, axis=1)), 5, axis=1)
            return np.bincount(atoms, np.tile(slopes[table, knot], 2), size).reshape(self.n_atoms, -1)

        return summed

    def within(self, frames: np.ndarray) -> np.ndarray:
        """[tables, knots]: how many pairs of all these frames are closer than each knot."""
        size = 1 + _COUNTED_AT_ONCE // self.n_atoms
        pieces = (frames[k : k + size].T for k in range(0, len(frames), size))
        counts = sum(each.numpy() for each in two_at_a_time(self._count, pieces))
        shared, of_contacts = np.split(np.reshape(counts, self.force.shape), [self.n_shared])
        shared = shared.reshape(self.sets, self.n_kinds, self.n_kinds, -1)
        shared = (shared + shared.swapaxes(1, 2)).reshape(self.n_shared, -1) / 2
        return np.cumsum(np.concatenate([shared, of_contacts]), 1)

    def _count_batch(self, points: tf.Tensor) -> tf.Tensor:
        pairs = self.pairs(points)
        knot = tf.cast(tf.math.ceil(pairs.apart(points)[1] / SPACING), tf.int32)
        place = pairs.table * len(self.knots) + knot
        return tf.math.unsorted_segment_sum(tf.ones_like(place), place, len(self.reach) * len(self.knots))
