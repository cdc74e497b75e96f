"""How close atoms that are not bonded push and pull each other: a table of force for each two atom types.

Atoms that follow each other in a topology lie together, so they are taken in blocks. Only blocks whose
boxes touch are compared atom by atom, in *tiles* that one matrix product fills.
"""

import itertools
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import tensorflow as tf

from ..._common.json_data import Json
from ..._common.tensorflow_tools import TracedFunction, rounded_up
from ..._common.threads import two_at_a_time
from ..base import FixedLayer, indices

_BITS = 4
_BLOCK = 2**_BITS  # atoms
_BARRED, _REMOTE, _ADJACENT = range(3)
SPACING = 0.01  # nm between the knots of a table
_ROUNDING = 0.001  # nm by which the search for pairs may err
_COUNTED_AT_ONCE = 2**15  # atoms


def _divmod(numbers: tf.Tensor, bits: int) -> tuple[tf.Tensor, tf.Tensor]:
    """By a power of two. Shifting is seven times quicker than dividing."""
    return tf.bitwise.right_shift(numbers, bits), tf.bitwise.bitwise_and(numbers, 2**bits - 1)


def _at(table: tf.Tensor | np.ndarray, places: tf.Tensor) -> tf.Tensor:
    """`tf.gather`, which takes nearly twice as long for such short rows."""
    return tf.gather_nd(table, places[:, None])


def _rows_at(table: tf.Tensor, places: tf.Tensor) -> list[tf.Tensor]:
    return [_at(column, places) for column in tf.unstack(table, axis=1)]


class Neighbours:
    """Two atoms are close if they are nearer than the sum of their `reach`, and over `bonded` bonds apart.

    They are *adjacent* if they are just one bond more apart than that.
    """

    def __init__(self, graph: nx.Graph, reach: np.ndarray, bonded: int) -> None:
        n, blocks = len(graph), -(-len(graph) // _BLOCK)
        self.atoms = np.minimum(np.arange(blocks * _BLOCK), n - 1).reshape(blocks, _BLOCK)  # the last repeats
        self.reach = reach[self.atoms, None].astype(np.float32)
        size = self.atoms.size
        relation = {
            (a, b): _ADJACENT if bonds > bonded else _BARRED
            for a, near in nx.all_pairs_shortest_path_length(graph, bonded + 1)
            for b, bonds in near.items()
        }
        twice = ((a, b) for a in range(size) for b in range(a - a % _BLOCK, a + 1))
        padding = ((a, b) for a in range(size) for b in range(n, size))
        relation |= dict.fromkeys(itertools.chain(twice, padding), _BARRED)
        (one, i), (other, j) = (np.divmod(ends, _BLOCK) for ends in np.array(list(relation)).T)
        self.tile_of = np.zeros((blocks, blocks), np.int32)
        self.tile_of[one, other] = 1 + np.unique(one * blocks + other, return_inverse=True)[1]
        relations = np.full((self.tile_of.max() + 1, _BLOCK, _BLOCK), _REMOTE)
        relations[self.tile_of[one, other], i, j] = list(relation.values())
        self.is_allowed, self.is_adjacent = relations != _BARRED, np.int32(relations == _ADJACENT)

    def __call__(self, points: tf.Tensor, skin: float | tf.Tensor) -> tuple[tf.Tensor, ...]:
        """From points [3, atoms, B] to the pairs within reach, plus `skin`.

        Each has its two atoms, its frame, and 1 if it is adjacent.
        """
        xyz = tf.gather(tf.transpose(points, [2, 1, 0]), self.atoms, axis=1)  # [B, blocks, 16, 3]
        reach = self.reach + skin / 2
        frame, one, other = self._touching(tf.reduce_min(xyz - reach, 2), tf.reduce_max(xyz + reach, 2))
        # |a − b|² − (rₐ + r_b)² is the product of a row of `left` and one of `right`.
        norm = tf.reduce_sum(xyz * xyz, -1, keepdims=True) - reach**2
        ones = tf.ones_like(norm)
        left = tf.reshape(tf.concat([xyz, reach * ones, norm, ones], -1), [-1, _BLOCK, 6])
        right = tf.reshape(tf.concat([-2 * xyz, -2 * reach * ones, ones, norm], -1), [-1, _BLOCK, 6])
        first = frame * len(self.atoms)
        count = tf.size(frame)
        rows, columns = (tf.pad(first + block, [[0, rounded_up(count) - count]]) for block in (one, other))
        gaps = tf.matmul(tf.gather(left, rows), tf.gather(right, columns), transpose_b=True)[:count]
        tile = tf.gather(self.tile_of.ravel(), one * len(self.atoms) + other)
        is_close = (gaps < 0) & tf.gather(self.is_allowed, tile)
        place = tf.cast(tf.where(tf.reshape(is_close, [-1]))[:, 0], tf.int32)
        found, entry = _divmod(place, 2 * _BITS)
        one, other, frame, tile = _rows_at(tf.stack([one, other, frame, tile], 1), found)
        i, j = _divmod(entry, _BITS)
        is_adjacent = _at(self.is_adjacent.ravel(), tile * _BLOCK**2 + entry)
        return one * _BLOCK + i, other * _BLOCK + j, frame, is_adjacent

    def _touching(self, low: tf.Tensor, high: tf.Tensor) -> list[tf.Tensor]:
        """The frame and the two blocks of each pair of boxes [B, blocks, 3] that overlap."""
        low, high = tf.transpose(low, [2, 0, 1]), tf.transpose(high, [2, 0, 1])
        before = tf.reduce_all(low[..., None] < high[..., None, :], 0)
        touch = before & tf.transpose(before, [0, 2, 1]) & np.triu(np.ones(self.tile_of.shape, bool))
        return tf.unstack(tf.cast(tf.transpose(tf.where(touch)), tf.int32), 3)


class ClosePairs(NamedTuple):
    """The P close pairs of a batch of frames.

    `entries` [2 P, 2] are those of a sparse matrix from pairs to atoms: all first atoms, and then all second
    ones. A product with it is the quickest way to gather or to add up such short rows.
    """

    entries: tf.Tensor
    kinds: tf.Tensor  # the row of the two kinds in the tables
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

    Adjacent pairs, as `Neighbours` has them, get a second set of tables. Their bonds keep them close in every
    frame, so they would hide the few hydrogen bonds of the same kinds. Up to format 5 there is one set.
    """

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.kind, self.own_reach = indices(settings["kinds"]), np.array(settings["reach"])
        self.n_atoms, self.n_kinds = len(self.kind), len(self.own_reach)
        self.sets = settings.get("sets", 1)
        self.reach = np.tile((self.own_reach[:, None] + self.own_reach).reshape(-1, 1), (self.sets, 1))
        self.knots = SPACING * np.arange(int(self.reach.max() / SPACING) + 3)
        self.force = self.table("force", len(self.reach), len(self.knots))
        self.floor = self.table("floor", len(self.reach))
        self._count = TracedFunction(self._count_batch, [tf.TensorSpec([3, self.n_atoms, None])])

    @cached_property
    def _neighbours(self) -> Neighbours:
        graph = nx.empty_graph(self.n_atoms)
        graph.add_edges_from(self.settings["bonds"])
        return Neighbours(graph, self.own_reach[self.kind], self.settings["bonded"])

    def pairs(self, points: tf.Tensor, skin: float | tf.Tensor = 0.0) -> ClosePairs:
        a, b, frame, is_adjacent = self._neighbours(points, skin)
        B = tf.shape(points)[2]
        pair, atom = tf.tile(tf.range(tf.size(frame)), [2]), tf.concat([a * B + frame, b * B + frame], 0)
        kinds = _at(self.kind, a) * self.n_kinds + _at(self.kind, b)
        if self.sets > 1:
            kinds += is_adjacent * self.n_kinds**2
        return ClosePairs(tf.transpose(tf.stack([pair, atom])), kinds, frame)

    def gradient(self, points: tf.Tensor, pairs: ClosePairs) -> tf.Tensor:
        """Of the energy, [3, atoms, B]."""
        vector, distance = pairs.apart(points)
        place = tf.minimum(distance / SPACING, len(self.knots) - 1.5)
        knot = tf.cast(place, tf.int32)
        table, entry = tf.reshape(self.force.value, [-1]), pairs.kinds * len(self.knots) + knot
        inner, outer = _at(table, entry), _at(table[1:], entry)
        force = inner + (place - tf.cast(knot, tf.float32)) * (outer - inner)
        return pairs.summed(-force / distance, vector, points)

    def clashes(self, points: tf.Tensor) -> tf.Tensor:
        """Whether each frame has a pair under its floor."""
        pairs = self.pairs(points, tf.reduce_max(self.floor.value - self.reach[:, 0]) + _ROUNDING)
        under = tf.cast(pairs.apart(points)[1] < _at(self.floor.value, pairs.kinds), tf.int32)
        return tf.math.unsorted_segment_sum(under, pairs.frame, tf.shape(points)[2]) > 0

    def within(self, frames: np.ndarray) -> np.ndarray:
        """[sets × kinds², knots]: how many pairs of all these frames are closer than each knot."""
        size = 1 + _COUNTED_AT_ONCE // self.n_atoms
        pieces = (frames[k : k + size].T for k in range(0, len(frames), size))
        counts = sum(each.numpy() for each in two_at_a_time(self._count, pieces))
        counts = np.reshape(counts, (self.sets, self.n_kinds, self.n_kinds, -1))
        return np.cumsum(counts + counts.swapaxes(1, 2), 3).reshape(self.force.shape) / 2

    def _count_batch(self, points: tf.Tensor) -> tf.Tensor:
        pairs = self.pairs(points)
        knot = tf.cast(tf.math.ceil(pairs.apart(points)[1] / SPACING), tf.int32)
        place = pairs.kinds * len(self.knots) + knot
        return tf.math.unsorted_segment_sum(tf.ones_like(place), place, len(self.reach) * len(self.knots))
