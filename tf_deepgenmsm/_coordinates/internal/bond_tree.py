"""A spanning tree of bonds: from positions to internal coordinates and back, and closing its rings."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import tensorflow as tf

from ..._chemistry import spanning_tree
from ..._common.json_data import Json
from ..._common.tensorflow_tools import register
from ..base import FixedLayer, indices
from ..geometry import cross, dihedrals, dot, internal_coordinates, to_points

if TYPE_CHECKING:
    import mdtraj

_SMALL_RING_SYSTEM = 24  # nodes; aromatic rings and proline are well under it
_LARGEST_STEP = 1.5  # standard deviations in one iteration
_LINEAR_STEPS = 2  # each leaves about a tenth of the gap
_OPENED = 0.3  # standard deviations by which real rings are opened, to learn how they close


class NodePoses(NamedTuple):
    """Each node's position and axes, all [3, nodes, B]. e1 points from its parent to the node."""

    position: tf.Tensor
    e1: tf.Tensor
    e2: tf.Tensor
    e3: tf.Tensor


class BondTree:
    """Internal coordinates are [3, nodes, B]: each node's bond to its parent, angle and torsion.

    Only a node's first child has a torsion about the bond above. Its other children are measured from
    that sibling, so one number turns the whole group and chirality is a stiff coordinate. The six
    entries that would place the molecule in space are zero.
    """

    def __init__(self, settings: Json) -> None:
        self.atom, self.parent, self.ring = (indices(settings[key]) for key in ("atom", "parent", "ring"))
        self.size = len(self.atom)
        nodes = np.arange(self.size, dtype=np.int32)
        self.first = np.searchsorted(self.parent, self.parent).astype(np.int32)  # siblings are adjacent
        self.is_first = self.first == nodes
        real = nodes[self.ring < 0]
        self.node_of_atom = real[np.argsort(self.atom[real])]
        parent = np.maximum(self.parent, 0)
        start = np.where(self.is_first, parent[parent[parent]], self.first)
        self.quads = self.atom[np.stack([start, parent[parent], parent, nodes], 1)]
        self.free = nodes >= np.array([[1], [2], [3]])

    def above(self, node: int) -> list[int]:
        """`node` and its ancestors."""
        path = [node]
        while path[-1]:
            path.append(int(self.parent[path[-1]]))
        return path

    def turned_by(self, nodes: np.ndarray) -> np.ndarray:
        """[nodes, all nodes]: whether the torsion of each of these first children moves each node."""
        return np.stack([np.isin(self.parent[nodes], self.above(k)[1:]) for k in range(self.size)], 1)

    def measure(self, points: tf.Tensor) -> tf.Tensor:
        return internal_coordinates(points, self.quads) * self.free[..., None].astype(np.float32)

    def torsions(self, points: tf.Tensor, nodes: np.ndarray) -> tf.Tensor:
        """The torsions of some nodes alone, as `measure` gives them."""
        return dihedrals(points, self.quads[nodes]) * self.free[2, nodes, None].astype(np.float32)

    def absolute(self, internal: tf.Tensor, nodes: np.ndarray) -> list[tf.Tensor]:
        """The bonds, angles and torsions of some nodes, with no torsion measured from a sibling."""
        bond, angle, torsion = tf.unstack(internal, 3)
        of_sibling = tf.gather(torsion, np.where(self.is_first, 0, self.first)[nodes])
        return [tf.gather(bond, nodes), tf.gather(angle, nodes), tf.gather(torsion, nodes) + of_sibling]

    def points(self, internal: tf.Tensor) -> tf.Tensor:
        placed = place_along(self.parent, *self.absolute(internal, np.arange(self.size)))
        return tf.gather(placed.position, self.node_of_atom, axis=1)


def place_along(parent: np.ndarray, bond: tf.Tensor, angle: tf.Tensor, torsion: tf.Tensor) -> NodePoses:
    """Build a tree one level at a time. Each node passes its axes to its children. `parent` is sorted."""
    starts = [0, 1]
    while starts[-1] < len(parent):
        starts.append(int(np.searchsorted(parent, starts[-1])))
    numbers = [bond, -tf.cos(angle), tf.sin(angle), tf.cos(torsion), tf.sin(torsion)]
    by_level = zip(*(tf.split(value, np.diff(starts).tolist())[1:] for value in numbers))
    one = tf.ones_like(bond[:1])
    levels = [NodePoses(*(axis[:, None, None] * one for axis in np.eye(4, 3, -1, dtype=np.float32)))]
    for k, (b, cos_a, sin_a, cos_t, sin_t) in enumerate(by_level):
        parents = parent[starts[k + 1] : starts[k + 2]] - starts[k]
        position, e1, e2, e3 = (tf.gather(part, parents, axis=1) for part in levels[-1])
        side = cos_t * e2 + sin_t * e3
        direction = cos_a * e1 + sin_a * side
        levels.append(
            NodePoses(position + b * direction, direction, cos_a * side - sin_a * e1, cos_t * e3 - sin_t * e2)
        )
    return NodePoses(*(tf.concat(parts, 1) for parts in zip(*levels)))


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

    def __init__(self, tree: BondTree, systems: _Systems) -> None:
        self._tree, self.systems = tree, systems
        entries = []  # the depth, system and node of all but the root
        for s, (ghosts, atoms, nodes, _) in enumerate(zip(*systems)):
            needed = np.concatenate([ghosts, atoms, nodes, tree.parent[nodes]])
            paths = [set(tree.above(node)) for node in needed.tolist()]
            shared = set.intersection(*paths)
            entries += [(len(tree.above(node)) - len(shared), s, node) for node in set.union(*paths) - shared]
        _, system, node = np.array(sorted(entries)).T
        self._places = np.zeros((len(systems.ghosts), tree.size), np.int32)
        self._places[system, node] = 1 + np.arange(len(node))
        self._nodes = np.append(0, node)
        self._parent = np.append(-1, self._places[system, tree.parent[node]])

    def place(self, internal: tf.Tensor) -> NodePoses:
        return place_along(self._parent, *self._tree.absolute(internal, self._nodes))

    def at(self, values: tf.Tensor, nodes: np.ndarray) -> tf.Tensor:
        """[3, S, ..., B]: one part of `place`, for each system's nodes [S, ...]."""
        return tf.gather(values, np.stack([places[row] for places, row in zip(self._places, nodes)]), axis=1)

    def gaps(self, placed: NodePoses) -> tf.Tensor:
        """[3, S, G, B]: from each ghost to its atom."""
        return self.at(placed.position, self.systems.atoms) - self.at(placed.position, self.systems.ghosts)


class RingCloser:
    """Finds the smallest change of internal coordinates that puts every ghost on its atom.

    It takes Gauss-Newton steps, in which each coordinate gives way in proportion to its variance.
    """

    def __init__(self, tree: BondTree, turning: Sequence[int] | None = None) -> None:
        """`turning` are the only coordinates that aren't stiff. Rings without any start nearly closed."""
        self.tree = tree
        by_shape = defaultdict(list)
        for system in np.unique(tree.ring[tree.ring >= 0]):
            ghosts = np.flatnonzero(tree.ring == system)
            atoms = tree.node_of_atom[tree.atom[ghosts]]
            moves = np.stack([self._movers(g) - self._movers(a) for g, a in zip(ghosts.tolist(), atoms)], 1)
            nodes = np.flatnonzero(moves.any((0, 1)))
            by_shape[len(ghosts), len(nodes)].append((ghosts, atoms, nodes, moves[..., nodes]))
        groups = [_Systems(*map(np.stack, zip(*systems))) for systems in by_shape.values()]
        self._groups = [_Branches(tree, systems) for systems in groups]
        self.gap_count = sum(3 * systems.ghosts.size for systems in groups)
        twisted = [2 * tree.size + nodes[moves[:, 2].any(1)] for _, _, nodes, moves in groups]
        is_stiff = turning is not None and not any(np.isin(ring, turning).any() for ring in twisted)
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
        if not self._groups:
            return internal

        def improve(k: tf.Tensor, current: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            change = tf.add_n([self._step(current, width, branches) for branches in self._groups])
            return k + 1, tf.ensure_shape(current + change, internal.shape)

        return tf.while_loop(lambda k, _: k < self.iterations, improve, (0, internal))[1]

    @property
    def is_linear(self) -> bool:
        """Whether all rings keep their shape, so that `by_gains` closes them.

        This rule is part of the saved format: it decides whether a model has gains among its weights.
        """
        return self.gap_count > 0 and self.iterations == 1

    def learn_gains(self, internal: np.ndarray, width: np.ndarray) -> np.ndarray:
        """[3 nodes, gaps]: the mean change of each coordinate for a unit of each gap, around real frames."""
        noise = np.random.default_rng(0).normal(0, _OPENED, internal.shape)
        opened = tf.constant(internal + width[..., None] * noise, tf.float32)
        change = np.reshape(self(opened, tf.constant(width)) - opened, (3 * self.tree.size, -1))
        return np.linalg.lstsq(np.transpose(self._local_gaps(opened)), change.T, rcond=None)[0].T

    def by_gains(self, internal: tf.Tensor, gains: tf.Tensor) -> tf.Tensor:
        """Steps with the same Jacobian for every frame, which leave no system to solve."""
        for _ in range(_LINEAR_STEPS):
            internal += tf.reshape(tf.matmul(gains, self._local_gaps(internal)), [3, self.tree.size, -1])
        return internal

    def _local_gaps(self, internal: tf.Tensor) -> tf.Tensor:
        """[gaps, B], along axes that turn with the ring."""
        rows = []
        for branches in self._groups:
            placed, ghosts = branches.place(internal), branches.systems.ghosts
            gaps = branches.gaps(placed)
            along = [dot(gaps, branches.at(axis, ghosts)) for axis in (placed.e1, placed.e2, placed.e3)]
            rows.append(tf.reshape(tf.stack(along), [3 * ghosts.size, -1]))
        return tf.concat(rows, 0)

    def _step(self, internal: tf.Tensor, width: tf.Tensor, branches: _Branches) -> tf.Tensor:
        """The change of `internal`, for B frames."""
        ghosts, atoms, nodes, moves = branches.systems
        placed, at = branches.place(internal), branches.at
        (S, G), K = ghosts.shape, nodes.shape[1]
        movers = np.broadcast_to(nodes[:, None], (S, G, K))
        parent = self.tree.parent[movers]
        moved = np.where(moves[:, 2] + moves[:, 1] > 0, ghosts[..., None], atoms[..., None])
        arm = at(placed.position, moved) - at(placed.position, parent)
        stretch, bend = at(placed.e1, movers), cross(arm, at(placed.e3, movers))
        J = tf.stack([stretch, bend, cross(at(placed.e1, parent), arm)])
        scale = tf.gather(width, nodes, axis=1)
        J *= (moves.transpose(1, 0, 2, 3) * scale[:, :, None])[:, None, ..., None]  # [kind, xyz, S, G, K, B]
        J = tf.cast(tf.reshape(tf.transpose(J, [5, 2, 1, 3, 0, 4]), [-1, S, 3 * G, 3 * K]), tf.float64)
        gap = tf.transpose(branches.gaps(placed), [3, 1, 0, 2])
        gap = tf.cast(tf.reshape(gap, [-1, S, 3 * G, 1]), tf.float64)
        normal = tf.matmul(J, J, transpose_b=True) + 1e-9 * np.eye(3 * G)
        step = tf.cast(tf.matmul(J, tf.linalg.solve(normal, gap), transpose_a=True), tf.float32)
        step /= tf.maximum(1.0, tf.reduce_max(tf.abs(step), 2, keepdims=True) / _LARGEST_STEP)
        step = tf.transpose(tf.reshape(step, [-1, S, 3, K]), [2, 1, 3, 0]) * scale[..., None]
        where = np.arange(3)[:, None, None] * self.tree.size + nodes
        change = tf.math.unsorted_segment_sum(step, where, 3 * self.tree.size)
        return tf.reshape(change, [3, self.tree.size, -1])


class _TreeLayer(FixedLayer):
    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.tree = BondTree(settings)


@register
class ToInternal(_TreeLayer):
    """Frames [B, atoms, 3] in nm -> [B, nodes, 3]: a bond (nm), an angle and a torsion (radians).

    There is a node for each atom, and two more for each bond that closes a ring.
    """

    def call(self, frames: tf.Tensor) -> tf.Tensor:
        return to_points(self.tree.measure(to_points(tf.cast(frames, tf.float32))))


@register
class ToCartesian(_TreeLayer):
    """The inverse of `ToInternal`, up to where the molecule is and how it is turned."""

    def call(self, internal: tf.Tensor) -> tf.Tensor:
        return to_points(self.tree.points(to_points(tf.cast(internal, tf.float32))))


def internal_layers(topology: "mdtraj.Topology") -> tuple[ToInternal, ToCartesian]:
    """Both directions for one covalent molecule, derived from its bonds."""
    tree = spanning_tree(topology)
    return ToInternal(tree), ToCartesian(tree)
