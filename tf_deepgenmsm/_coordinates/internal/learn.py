"""Estimating a `MolecularCoordinates` from frames."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import tensorflow as tf
from scipy.special import ndtr

from ..._chemistry import distant_pairs, heavy_atoms, spanning_tree
from ..._common.errors import warn
from ..._common.json_data import Json
from ..._common.tensorflow_tools import in_batches
from ..cartesian import mean_structure
from ..geometry import squared_distances, to_points
from ..stiff import SOFT_WIDTH, InternalSample, is_soft
from .bond_tree import BondTree
from .space import KNOT_RANGE, KNOTS, MolecularCoordinates, fourier_basis

if TYPE_CHECKING:
    import mdtraj

_BLOCK_ATOMS = 96
_RING_FRAMES = 1024
_MOST_ATOMS_CHECKED = 400  # for clashes: the cost grows as the square
_RARE_CONTACT = 0.005  # share of real frames in which two elements may be closer than allowed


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
        blocks.append(
            {
                "stiff": stiff[node_block[stiff % tree.size] == k].tolist(),
                "turning": near,
                "neighbours": [[a, b] for a in near for b in near if a < b and set(axes[a]) & set(axes[b])],
            }
        )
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
