"""The space in which G draws a molecule, and its estimate. G draws the soft torsions; the rest is filled in.

- *Soft* torsions turn heavy atoms. G draws their cosines and sines.
- *Rotors* turn only hydrogens (methyl, hydroxyl). Each is drawn from its own distribution.
- *Stiff* coordinates are all the others. They are Gaussian, with a full covariance and a mean that
  depends on the soft torsions and rotors, in blocks of whole residues.

Coordinates are numbered as in a flattened [3, nodes] array of `BondTree`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import tensorflow as tf
from scipy.special import ndtr

from ..._chemistry import distant_pairs, heavy_atoms, spanning_tree
from ..._common.errors import warn
from ..._common.json_data import Json
from ..._common.tensorflow_tools import in_batches, in_pieces, register
from ..base import Coordinates, indices, mean_structure
from ..geometry import squared_distances, superpose, to_points
from ..stiff import SOFT_WIDTH, InternalSample, is_soft
from .bond_tree import BondTree, RingCloser

if TYPE_CHECKING:
    import mdtraj

KNOTS = 513  # of a rotor's table of angle against normal deviate
KNOT_RANGE = 4.5
_ALIGNMENT_SQUARINGS = 6
_DISTANCES_AT_ONCE = 2**17  # they stay in the cache
_BLOCK_ATOMS = 96
_RING_FRAMES = 1024
_MOST_ATOMS_CHECKED = 400  # for clashes: the cost grows as the square
_RARE_CONTACT = 0.005  # share of real frames in which two elements may be closer than allowed


def fourier_basis(turning: tf.Tensor, block: Json) -> tf.Tensor:
    """What a block's stiff means are linear in: three harmonics, and products of neighbouring torsions."""
    near = tf.gather(turning, indices(block["turning"]))
    a, b = (tf.gather(turning, column) for column in indices(block["neighbours"], 2).T)
    phases = tf.concat([near, 2 * near, 3 * near, a + b, a - b], 0)
    return tf.concat([tf.ones_like(turning[:1]), tf.cos(phases), tf.sin(phases)], 0)


@register
class MolecularCoordinates(Coordinates):
    """Frames [B, atoms, 3] <-> cosines and sines of the soft torsions. Built by `learn_molecule`."""

    def __init__(self, settings: Json, **kwargs: Any) -> None:
        super().__init__(settings, **kwargs)
        self.tree = BondTree(settings["tree"])
        self.close_rings = RingCloser(self.tree, settings["soft"] + settings["rotors"])
        n_atoms, blocks = len(self.tree.node_of_atom), settings["blocks"]
        self.circles = len(settings["soft"])
        self.size = 2 * self.circles
        self.noise_size = int(self.tree.free.sum()) - len(settings["soft"])
        self.contacts = indices(settings["contacts"], 2)
        self.redraws = 12 if len(self.contacts) else 0
        self.work_size = 30 * self.tree.size + self.close_rings.work_size
        self.reference = self.table("reference", n_atoms, 3)
        self.width = self.table("width", 3, self.tree.size)
        self.closest = self.table("closest", len(self.contacts))
        self.rotor_tables = self.table("rotor_tables", len(settings["rotors"]), KNOTS)
        self.linear_maps = [
            self.table(f"block_{k}", n, 1 + 6 * len(b["turning"]) + 4 * len(b["neighbours"]) + n)
            for k, b in enumerate(blocks)
            for n in [len(b["stiff"])]
        ]
        self.ring_gains = None  # a model saved without them closes its rings by full steps
        if settings.get("ring_gains") and self.close_rings.is_linear:
            self.ring_gains = self.table("ring_gains", 3 * self.tree.size, self.close_rings.gap_count)

    def call(self, frames: tf.Tensor) -> tf.Tensor:
        nodes = indices(self.settings["soft"]) - 2 * self.tree.size
        soft = tf.transpose(self.tree.torsions(to_points(frames), nodes))
        return tf.concat([tf.cos(soft), tf.sin(soft)], 1)

    def decode(self, z: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        return self.superposed(self.tree.points(self.filled_in(z, noise)))

    def filled_in(self, z: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        """All internal coordinates [3, nodes, B], with the rings closed."""
        blocks = self.settings["blocks"]
        cos, sin = tf.split(tf.transpose(z), 2)
        sizes = [len(self.settings["rotors"]), *(len(block["stiff"]) for block in blocks)]
        for_rotors, *for_blocks = tf.split(tf.transpose(noise), sizes)
        turning = tf.concat([tf.atan2(sin, cos), self._rotors(for_rotors)], 0)
        stiff = [
            tf.matmul(matrix.value, tf.concat([fourier_basis(turning, block), block_noise], 0))
            for block, matrix, block_noise in zip(blocks, self.linear_maps, for_blocks)
        ]
        order = self.settings["soft"] + self.settings["rotors"] + [k for b in blocks for k in b["stiff"]]
        rows = np.zeros(3 * self.tree.size, np.int32)
        rows[order] = 1 + np.arange(len(order))
        internal = tf.gather(tf.concat([tf.zeros_like(cos[:1]), turning, *stiff], 0), rows.reshape(3, -1))
        return self._closed(internal)

    def superposed(self, points: tf.Tensor) -> tf.Tensor:
        """Points [3, atoms, B] as frames that lie on the mean structure."""
        return to_points(superpose(points, self.reference.value, _ALIGNMENT_SQUARINGS))

    def _closed(self, internal: tf.Tensor) -> tf.Tensor:
        if self.ring_gains is None:
            return self.close_rings(internal, self.width.value)
        return self.close_rings.by_gains(internal, self.ring_gains.value)

    def _rotors(self, noise: tf.Tensor) -> tf.Tensor:
        place = tf.clip_by_value((noise / KNOT_RANGE + 1) / 2 * (KNOTS - 1), 0, KNOTS - 1.001)
        knot = tf.cast(place, tf.int32) + KNOTS * indices(range(len(self.settings["rotors"])), 1)
        low, high = (tf.gather(tf.reshape(self.rotor_tables.value, [-1]), knot + k) for k in (0, 1))
        return low + (place - tf.floor(place)) * (high - low)

    def clashes(self, frames: tf.Tensor) -> tf.Tensor:
        """Whether any two atoms are closer than atoms of their elements almost ever come in the data."""
        least = tf.square(self.closest.value)[:, None]

        def among(start: tf.Tensor, stop: tf.Tensor) -> tf.Tensor:
            squares = squared_distances(to_points(frames[start:stop]), self.contacts)
            return tf.reduce_min(squares - least, 0) < 0

        size = max(64, _DISTANCES_AT_ONCE // max(1, len(self.contacts)))
        return in_pieces(among, tf.shape(frames)[0], size, tf.TensorSpec([], tf.bool))


def learn_molecule(topology: "mdtraj.Topology", frames: np.ndarray) -> MolecularCoordinates:
    tree_settings = spanning_tree(topology)
    tree = BondTree(tree_settings)
    measured = InternalSample.of(tree.measure, frames)
    soft, rotors = _turning(topology, tree, measured.values[:, 2])
    values = measured.values.reshape(len(frames), -1)
    contacts, closest = _contacts(topology, tree, frames, values, soft + rotors)
    blocks = _blocks(topology, tree, soft + rotors)
    layer = MolecularCoordinates(
        {
            "tree": tree_settings,
            "soft": soft,
            "rotors": rotors,
            "blocks": blocks,
            "contacts": contacts.tolist(),
            "ring_gains": True,
        }
    )
    layer.reference.assign(mean_structure(frames))
    layer.closest.assign(closest)
    layer.width.assign(np.minimum(values.std(0), SOFT_WIDTH).reshape(3, -1))
    if layer.ring_gains is not None:
        some = measured.values[np.linspace(0, len(frames) - 1, _RING_FRAMES).astype(int)]
        layer.ring_gains.assign(layer.close_rings.learn_gains(some.transpose(1, 2, 0), layer.width.numpy()))
    if rotors:
        levels = ndtr(np.linspace(-KNOT_RANGE, KNOT_RANGE, KNOTS))
        layer.rotor_tables.assign(np.quantile(values[:, rotors], levels, axis=0).T)
    turning = tf.constant(values[:, soft + rotors].T)
    for block, matrix in zip(blocks, layer.linear_maps):
        matrix.assign(measured.regress(fourier_basis(turning, block).numpy().T, block["stiff"]))
    return layer


def _turning(
    topology: "mdtraj.Topology", tree: BondTree, torsions: np.ndarray
) -> tuple[list[int], list[int]]:
    """The coordinates that are soft torsions, and those that are rotors."""
    turning = is_soft(torsions) & tree.free[2]
    light = ~np.isin(tree.atom, heavy_atoms(topology))  # a first child is light only if all siblings are
    soft = turning & ~light
    if not soft.any():  # a rigid molecule: G still needs something to draw
        soft[np.argmax(torsions.std(0) * tree.free[2])] = True
    first = 2 * tree.size
    return (first + np.flatnonzero(soft)).tolist(), (first + np.flatnonzero(turning & ~soft)).tolist()


def _blocks(topology: "mdtraj.Topology", tree: BondTree, turning: list[int]) -> list[Json]:
    """Split the stiff coordinates into blocks, and list the torsions on which each block depends."""
    residue_start = np.array([atom.residue.atom(0).index for atom in topology.atoms])
    hinge = tree.quads[:, 2]
    node_block = residue_start[hinge] // _BLOCK_ATOMS
    stiff = np.setdiff1d(np.flatnonzero(tree.free), turning)
    axes = tree.quads[np.array(turning) % tree.size, 1:3]
    blocks = []
    for k in np.unique(node_block):
        near = np.flatnonzero(np.isin(axes, tree.quads[node_block == k]).any(1)).tolist()
        neighbours = [[a, b] for a in near for b in near if a < b and set(axes[a]) & set(axes[b])]
        in_block = stiff[node_block[stiff % tree.size] == k].tolist()
        blocks.append({"stiff": in_block, "turning": near, "neighbours": neighbours})
    return blocks


def _contacts(
    topology: "mdtraj.Topology", tree: BondTree, frames: np.ndarray, values: np.ndarray, turning: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of atoms that turning can bring too close, and how close that is."""
    if topology.n_atoms > _MOST_ATOMS_CHECKED:
        warn(
            f"with {topology.n_atoms} atoms (over {_MOST_ATOMS_CHECKED}), generated frames are not screened "
            "for clashes and most will have some; the default generator has no such limit"
        )
        return np.zeros((0, 2), np.int32), np.zeros(0)
    pairs, radii = distant_pairs(topology)
    if not len(pairs):
        return pairs, radii

    def distances(some: np.ndarray, reduce: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        def reduced(batch: np.ndarray) -> np.ndarray:
            return reduce(squared_distances(to_points(batch), pairs).numpy())

        return np.sqrt(in_batches(reduced, some, 2**23 // topology.n_atoms))

    kind = np.unique(radii, return_inverse=True)[1]  # the same for pairs of the same elements
    kinds = [kind == k for k in range(kind.max() + 1)]
    some = frames[:: 1 + len(frames) * len(pairs) // 10**8]
    nearest = distances(some, lambda squares: np.stack([squares[rows].min(0) for rows in kinds], 1))
    closest = np.minimum(0.8 * radii, np.quantile(nearest, _RARE_CONTACT, axis=0)[kind])
    rng = np.random.default_rng(0)
    twisted = values[rng.integers(len(values), size=4096)]
    twisted[:, turning] = rng.uniform(-np.pi, np.pi, (len(twisted), len(turning)))
    twisted = to_points(tree.points(twisted.T.reshape(3, tree.size, -1))).numpy()
    possible = distances(twisted, lambda squares: squares.min(1)[None]).min(0) < closest
    return pairs[possible], closest[possible]
