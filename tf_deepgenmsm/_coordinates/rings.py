"""Closing rings: the smallest change of internal coordinates that puts every ghost on its atom."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from .geometry import cross
from .tree import Placed, Tree

_SMALL_RING_SYSTEM = 24  # nodes; aromatic rings and proline are well under it
_LARGEST_STEP = 1.5  # standard deviations in one iteration


class RingCloser:
    """Gauss-Newton steps, in which each coordinate gives way in proportion to its variance.

    Axes: S ring systems of one shape, G ghosts and K nodes in each, B frames.
    """

    def __init__(self, tree: Tree, turning: Sequence[int] | None = None) -> None:
        """`turning` are the only coordinates that aren't stiff. Rings without any start nearly closed."""
        self.tree = tree
        by_shape = defaultdict(list)
        for system in np.unique(tree.ring[tree.ring >= 0]):
            ghosts = np.flatnonzero(tree.ring == system)
            atoms = tree.node_of_atom[tree.atom[ghosts]]
            moves = np.stack([self._movers(g) - self._movers(a) for g, a in zip(ghosts.tolist(), atoms)], 1)
            nodes = np.flatnonzero(moves.any((0, 1)))
            by_shape[len(ghosts), len(nodes)].append((ghosts, atoms, nodes, moves[..., nodes]))
        self.groups = [[np.stack(part) for part in zip(*systems)] for systems in by_shape.values()]
        twisted = [2 * tree.size + nodes[moves[:, 2].any(1)] for _, _, nodes, moves in self.groups]
        is_stiff = turning is not None and not any(np.isin(own, turning).any() for own in twisted)
        is_small = all(K <= _SMALL_RING_SYSTEM for _, K in by_shape)
        self.iterations = (1 if is_stiff else 3) if is_small else 20
        self.work_size = sum(40 * len(systems) * G * K for (G, K), systems in by_shape.items())

    def _movers(self, node: int) -> np.ndarray:
        """[3, nodes]: 1 for each internal coordinate that moves `node`."""
        mask, path = np.zeros((3, self.tree.size), np.float32), self.tree.above(node)
        mask[:, path] = mask[2, self.tree.first[path]] = 1
        return mask * self.tree.free

    def __call__(self, internal: tf.Tensor, width: tf.Tensor) -> tf.Tensor:
        """`width` [3, nodes] is the standard deviation of each coordinate."""
        if not self.groups:
            return internal

        def improve(k: tf.Tensor, current: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            placed = self.tree.place(current)
            change = tf.add_n([self._step(placed, width, *group) for group in self.groups])
            return k + 1, tf.ensure_shape(current + change, internal.shape)

        return tf.while_loop(lambda k, _: k < self.iterations, improve, (0, internal))[1]

    def _step(
        self,
        placed: Placed,
        width: tf.Tensor,
        ghosts: np.ndarray,
        atoms: np.ndarray,
        nodes: np.ndarray,
        moves: np.ndarray,
    ) -> tf.Tensor:
        def at(values: tf.Tensor, index: np.ndarray) -> tf.Tensor:
            return tf.gather(values, index, axis=1)

        (S, G), K = ghosts.shape, nodes.shape[1]
        own = np.broadcast_to(nodes[:, None], (S, G, K))
        parent = self.tree.parent[own]
        moved = np.where(moves[:, 2] + moves[:, 1] > 0, ghosts[..., None], atoms[..., None])
        arm = at(placed.position, moved) - at(placed.position, parent)
        J = tf.stack([at(placed.e1, own), cross(arm, at(placed.e3, own)), cross(at(placed.e1, parent), arm)])
        scale = at(width, nodes)
        J *= (moves.transpose(1, 0, 2, 3) * scale[:, :, None])[:, None, ..., None]  # [kind, xyz, S, G, K, B]
        J = tf.cast(tf.reshape(tf.transpose(J, [5, 2, 1, 3, 0, 4]), [-1, S, 3 * G, 3 * K]), tf.float64)
        gap = at(placed.position, atoms) - at(placed.position, ghosts)
        gap = tf.cast(tf.reshape(tf.transpose(gap, [3, 1, 0, 2]), [-1, S, 3 * G, 1]), tf.float64)
        normal = tf.matmul(J, J, transpose_b=True) + 1e-9 * np.eye(3 * G)
        step = tf.cast(tf.matmul(J, tf.linalg.solve(normal, gap), transpose_a=True), tf.float32)
        step /= tf.maximum(1.0, tf.reduce_max(tf.abs(step), 2, keepdims=True) / _LARGEST_STEP)
        step = tf.transpose(tf.reshape(step, [-1, S, 3, K]), [2, 1, 3, 0]) * scale[..., None]
        where = np.arange(3)[:, None, None] * self.tree.size + nodes
        return tf.reshape(
            tf.math.unsorted_segment_sum(step, where, 3 * self.tree.size), [3, self.tree.size, -1]
        )
