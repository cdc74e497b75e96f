"""Close pairs of atoms in a batch of frames.

Atoms that follow each other in a topology lie together, so they are taken in blocks. Only blocks whose
boxes touch are compared atom by atom, in *tiles* that one matrix product fills.
"""

import networkx as nx
import numpy as np
import tensorflow as tf

_BLOCK = 16  # atoms


class Neighbours:
    """Two atoms are close if they are nearer than the sum of their `reach`, and over `bonded` bonds apart."""

    def __init__(self, graph: nx.Graph, reach: np.ndarray, bonded: int) -> None:
        n, blocks = len(graph), -(-len(graph) // _BLOCK)
        self.atoms = np.minimum(np.arange(blocks * _BLOCK), n - 1).reshape(blocks, _BLOCK)  # the last repeats
        self.reach = reach[self.atoms, None].astype(np.float32)
        size = self.atoms.size
        barred = {(a, b) for a, near in nx.all_pairs_shortest_path_length(graph, bonded) for b in near}
        barred |= {(a, b) for a in range(size) for b in range(a - a % _BLOCK, a + 1)}  # each pair comes once
        barred |= {(a, b) for a in range(size) for b in range(n, size)}
        (one, i), (other, j) = (np.divmod(ends, _BLOCK) for ends in np.array(sorted(barred)).T)
        self.mask_of = np.zeros((blocks, blocks), np.int32)
        self.mask_of[one, other] = 1 + np.unique(one * blocks + other, return_inverse=True)[1]
        self.masks = np.ones((self.mask_of.max() + 1, _BLOCK, _BLOCK), bool)
        self.masks[self.mask_of[one, other], i, j] = False

    def __call__(self, points: tf.Tensor, skin: float) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """From points [3, atoms, B] to the atoms and frame of each pair within reach, plus `skin`."""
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
        allowed = tf.gather(self.masks, tf.gather(self.mask_of.ravel(), one * len(self.atoms) + other))
        place = tf.cast(tf.where(tf.reshape((gaps < 0) & allowed, [-1]))[:, 0], tf.int32)
        tiles = tf.gather(tf.stack([one, other, frame], 1), place // _BLOCK**2)
        one, other, frame = tf.unstack(tf.transpose(tiles), 3)
        a, b = one * _BLOCK + place // _BLOCK % _BLOCK, other * _BLOCK + place % _BLOCK
        return a, b, frame

    def _touching(self, low: tf.Tensor, high: tf.Tensor) -> list[tf.Tensor]:
        """The frame and the two blocks of each pair of boxes [B, blocks, 3] that overlap."""
        low, high = tf.transpose(low, [2, 0, 1]), tf.transpose(high, [2, 0, 1])
        before = tf.reduce_all(low[..., None] < high[..., None, :], 0)
        touch = before & tf.transpose(before, [0, 2, 1]) & np.triu(np.ones(self.mask_of.shape, bool))
        return tf.unstack(tf.cast(tf.transpose(tf.where(touch)), tf.int32), 3)
