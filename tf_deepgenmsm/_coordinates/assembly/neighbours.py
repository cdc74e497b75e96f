"""The search for close pairs of atoms, in a batch of frames.

Atoms that follow each other in a topology lie together, so they are taken in blocks. Only blocks whose
hulls touch are compared atom by atom, in *tiles* that one matrix product fills.
"""

import functools
import itertools

import numpy as np
import tensorflow as tf

from ..._common.tensorflow_tools import rounded_up

_BITS = 4
_BLOCK = 2**_BITS  # atoms
BARRED = -1  # the label of a pair that is never listed
# A hull is bounded along the axes and the diagonals of a cube. A plain box would touch a third more.
_DIAGONALS = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1]], np.float32) / 3**0.5


def look_up(table: tf.Tensor | np.ndarray, places: tf.Tensor) -> tf.Tensor:
    """`tf.gather`, which takes nearly twice as long for single numbers."""
    return tf.gather_nd(table, places[:, None])


def _divmod(numbers: tf.Tensor, bits: int) -> tuple[tf.Tensor, tf.Tensor]:
    """By a power of two. Shifting is seven times quicker than dividing."""
    return tf.bitwise.right_shift(numbers, bits), tf.bitwise.bitwise_and(numbers, 2**bits - 1)


class Neighbours:
    """Two atoms are close if they are nearer than the sum of their `reach`.

    `labels` gives some pairs (a, b), with a < b, a number of the caller's, or bars them. The rest have 0.
    """

    def __init__(self, reach: np.ndarray, labels: dict[tuple[int, int], int]) -> None:
        n, blocks = len(reach), -(-len(reach) // _BLOCK)
        self.atoms = np.minimum(np.arange(blocks * _BLOCK), n - 1).reshape(blocks, _BLOCK)  # the last repeats
        self.reach = reach[self.atoms, None].astype(np.float32)
        size = self.atoms.size
        twice = ((a, b) for a in range(size) for b in range(a - a % _BLOCK, a + 1))
        padding = ((a, b) for a in range(size) for b in range(n, size))
        labels = labels | dict.fromkeys(itertools.chain(twice, padding), BARRED)
        (one, i), (other, j) = (np.divmod(ends, _BLOCK) for ends in np.array(list(labels)).T)
        self.tile_of = np.zeros((blocks, blocks), np.int32)
        self.tile_of[one, other] = 1 + np.unique(one * blocks + other, return_inverse=True)[1]
        self.labels = np.zeros((self.tile_of.max() + 1, _BLOCK, _BLOCK), np.int32)
        self.labels[self.tile_of[one, other], i, j] = list(labels.values())

    def __call__(self, points: tf.Tensor, skin: float | tf.Tensor) -> tuple[tf.Tensor, ...]:
        """From points [3, atoms, B] to the pairs within reach, plus `skin`.

        Each has its two atoms, its frame, and its label.
        """
        reach = self.reach + skin / 2
        blocks = tf.gather(points, self.atoms, axis=1)  # [3, blocks, 16, B]
        frame, one, other = self._touching(blocks, reach)
        # |a − b|² − (rₐ + r_b)² is the product of a row of `left` and one of `right`.
        norm = tf.add_n(tf.unstack(blocks * blocks, 3))[None] - reach**2
        ones = tf.ones_like(norm)
        left = _by_block(tf.concat([blocks, reach * ones, norm, ones], 0))
        right = _by_block(tf.concat([-2 * blocks, -2 * reach * ones, ones, norm], 0))
        count, first = tf.size(frame), frame * len(self.atoms)
        rows, columns = (tf.pad(first + block, [[0, rounded_up(count) - count]]) for block in (one, other))
        gaps = tf.matmul(tf.gather(left, rows), tf.gather(right, columns), transpose_b=True)[:count]

        tile = look_up(self.tile_of.ravel(), one * len(self.atoms) + other)
        is_close = (gaps < 0) & tf.gather(self.labels != BARRED, tile)
        found, entry = _divmod(tf.cast(tf.where(tf.reshape(is_close, [-1]))[:, 0], tf.int32), 2 * _BITS)
        one, other, frame, tile = (look_up(column, found) for column in (one, other, frame, tile))
        i, j = _divmod(entry, _BITS)
        label = look_up(self.labels.ravel(), tile * _BLOCK**2 + entry)
        return one * _BLOCK + i, other * _BLOCK + j, frame, label

    def _touching(self, blocks: tf.Tensor, reach: tf.Tensor) -> list[tf.Tensor]:
        """The frame and the two blocks of each pair of hulls that overlap."""
        along = tf.concat([blocks, tf.tensordot(_DIAGONALS, blocks, 1)], 0)
        bounds = tf.reduce_min(along - reach, 2), tf.reduce_max(along + reach, 2)
        low, high = (tf.unstack(tf.transpose(bound, [0, 2, 1]), 3 + len(_DIAGONALS)) for bound in bounds)
        before = functools.reduce(tf.logical_and, (a[..., None] < b[:, None] for a, b in zip(low, high)))
        touch = before & tf.transpose(before, [0, 2, 1]) & np.triu(np.ones(self.tile_of.shape, bool))
        return tf.unstack(tf.cast(tf.where(touch), tf.int32), 3, axis=1)


def _by_block(columns: tf.Tensor) -> tf.Tensor:
    """[6, blocks, 16, B] -> [B blocks, 16, 6]."""
    return tf.reshape(tf.transpose(columns, [3, 1, 2, 0]), [-1, _BLOCK, 6])
