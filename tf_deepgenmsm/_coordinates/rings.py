"""Closing rings: the smallest change of internal coordinates that puts every ghost on its atom."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from .geometry import cross
from .tree import Tree, place_along

_SMALL_RING_SYSTEM = 24  # nodes; aromatic rings and proline are well under it
_LARGEST_STEP = 1.5  # standard deviations in one iteration


class _Systems(NamedTuple):
    """Ring systems of one shape. Axes: S systems, with G ghosts and K nodes each."""

    ghosts: np.ndarray  # [S, G]
    atoms: np.ndarray  # [S, G]: the node on which each ghost should lie
    nodes: np.ndarray  # [S, K]: those whose coordinates move one of the two, and not the other
    moves: np.ndarray  # [S, 3, G, K]: 1 if a coordinate moves the ghost, and -1 if the atom


class _Branches:
    """The parts of a tree that hold some ring systems, all joined to one root.

    How a ring closes doesn't depend on where it is, so the rest of the molecule need not be built.
    """

    def __init__(self, tree: Tree, systems: _Systems) -> None:
        entries = []  # the depth, system and node of all but the root
        for s, (ghosts, atoms, nodes, _) in enumerate(zip(*systems)):
            needed = np.concatenate([ghosts, atoms, nodes, tree.parent[nodes]])
            paths = [set(tree.above(node)) for node in needed.tolist()]
            shared = set.intersection(*paths)
            entries += [(len(tree.above(node)) - len(shared), s, node) for node in set.union(*paths) - shared]
        _, system, node = np.array(sorted(entries)).T
        self._places = np.zeros((len(systems.ghosts), tree.size), np.int32)
        self._places[system, node] = 1 + np.arange(len(node))
        self.nodes = np.append(0, node)
        self.parent = np.append(-1, self._places[system, tree.parent[node]])

    def places(self, nodes: np.ndarray) -> np.ndarray:
        """Where each system's nodes [S, ...] are among the branches."""
        return np.stack([places[own] for places, own in zip(self._places, nodes)])


class RingCloser:
    """Gauss-Newton steps, in which each coordinate gives way in proportion to its variance."""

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
        self.groups = [_Systems(*map(np.stack, zip(*systems))) for systems in by_shape.values()]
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
            change = tf.add_n([self._step(current, width, systems) for systems in self.groups])
            return k + 1, tf.ensure_shape(current + change, internal.shape)

        return tf.while_loop(lambda k, _: k < self.iterations, improve, (0, internal))[1]

    def _step(self, internal: tf.Tensor, width: tf.Tensor, systems: _Systems) -> tf.Tensor:
        """The change of `internal`, for B frames."""
        ghosts, atoms, nodes, moves = systems
        branches = _Branches(self.tree, systems)
        placed = place_along(branches.parent, *self.tree.absolute(internal, branches.nodes))

        def at(values: tf.Tensor, index: np.ndarray) -> tf.Tensor:
            return tf.gather(values, branches.places(index), axis=1)

        (S, G), K = ghosts.shape, nodes.shape[1]
        own = np.broadcast_to(nodes[:, None], (S, G, K))
        parent = self.tree.parent[own]
        moved = np.where(moves[:, 2] + moves[:, 1] > 0, ghosts[..., None], atoms[..., None])
        arm = at(placed.position, moved) - at(placed.position, parent)
        J = tf.stack([at(placed.e1, own), cross(arm, at(placed.e3, own)), cross(at(placed.e1, parent), arm)])
        scale = tf.gather(width, nodes, axis=1)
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
