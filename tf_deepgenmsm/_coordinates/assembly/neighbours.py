"""Close pairs of atoms in a batch of frames.

Atoms that follow each other in a topology lie together, so they are taken in blocks. Only blocks whose
boxes touch are compared atom by atom, in *tiles* that one matrix product fills.
"""

import itertools

import networkx as nx
import numpy as np
import tensorflow as tf

_BLOCK = 16  # atoms
_BARRED, _REMOTE, _ADJACENT = range(3)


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
        own = tf.reduce_sum(xyz * xyz, -1, keepdims=True) - reach**2
        ones = tf.ones_like(own)
        left = tf.reshape(tf.concat([xyz, reach * ones, own, ones], -1), [-1, _BLOCK, 6])
        right = tf.reshape(tf.concat([-2 * xyz, -2 * reach * ones, ones, own], -1), [-1, _BLOCK, 6])
        first = frame * len(self.atoms)
        gaps = tf.matmul(tf.gather(left, first + one), tf.gather(right, first + other), transpose_b=True)
        tile = tf.gather(self.tile_of.ravel(), one * len(self.atoms) + other)
        is_close = (gaps < 0) & tf.gather(self.is_allowed, tile)
        place = tf.cast(tf.where(tf.reshape(is_close, [-1]))[:, 0], tf.int32)
        tiles = tf.gather(tf.stack([one, other, frame, tile], 1), place // _BLOCK**2)
        one, other, frame, tile = tf.unstack(tf.transpose(tiles), 4)
        a, b = one * _BLOCK + place // _BLOCK % _BLOCK, other * _BLOCK + place % _BLOCK
        return a, b, frame, tf.gather(self.is_adjacent.ravel(), tile * _BLOCK**2 + place % _BLOCK**2)

    def _touching(self, low: tf.Tensor, high: tf.Tensor) -> list[tf.Tensor]:
        """The frame and the two blocks of each pair of boxes [B, blocks, 3] that overlap."""
        low, high = tf.transpose(low, [2, 0, 1]), tf.transpose(high, [2, 0, 1])
        before = tf.reduce_all(low[..., None] < high[..., None, :], 0)
        touch = before & tf.transpose(before, [0, 2, 1]) & np.triu(np.ones(self.tile_of.shape, bool))
        return tf.unstack(tf.cast(tf.transpose(tf.where(touch)), tf.int32), 3)
