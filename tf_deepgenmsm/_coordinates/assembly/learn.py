"""Estimating an `AssembledCoordinates` from frames."""

from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import tensorflow as tf

from ..._chemistry import AtomTypes, forest_of, heavy_atoms, linked_graph, swappable_atoms
from ..._common.tensorflow_tools import copy_weights
from ..stiff import InternalSample, is_soft
from .calibration import initialise_repulsion
from .global_shape import GlobalShape
from .local_geometry import LocalGeometry
from .packing_forces import PackingForces
from .restraints import curvature
from .space import AssembledCoordinates
from .z_matrix import ZMatrix

if TYPE_CHECKING:
    import mdtraj

_WINDOW = 3  # bonds around a fragment, whose landmarks help to lay it
_REACH, _POLAR_REACH = 0.04, 0.09  # nm beyond an atom's radius
# A restraint gives way by this share of the data's width, so that strain ends up in the soft torsions.
_GIVE = np.array([[1.0], [0.7], [0.6]])
_SOFT_GIVE = 0.25  # radians
_LEAST_GIVE = np.array([[0.003], [0.02], [0.02]])  # anything stiffer would shorten the relaxation's steps
_HYDROGEN_GIVE = 0.006  # nm; their bonds are set exactly afterwards
_INERTIA = 5e4  # added to each atom's curvature, for the packing forces that it may meet


def learn_assembled(topology: "mdtraj.Topology", frames: np.ndarray) -> AssembledCoordinates:
    graph = linked_graph(topology, frames)
    residue = [atom.residue.index for atom in topology.atoms]
    forest = forest_of(graph, residue)
    z_matrix, heavy = ZMatrix(forest), heavy_atoms(topology)
    measured = InternalSample.of(z_matrix.measure, frames)
    soft = _soft_torsions(z_matrix, measured.values[:, 2])
    local = LocalGeometry.learn(z_matrix, measured, 2 * z_matrix.size + soft)
    landmarks = _landmarks(z_matrix, heavy, swappable_atoms(graph, residue))
    shape = GlobalShape.learn(frames, landmarks, z_matrix.molecule)
    packing = _packing(AtomTypes.of(topology, graph, frames), graph, frames, 3 if topology.n_bonds else 2)
    space = AssembledCoordinates(
        {
            "forest": forest,
            "shape": shape.settings,
            "local": local.settings,
            "packing": packing.settings,
            "windows": _windows(z_matrix, shape.landmarks),
        }
    )
    for learned, own in ((shape, space.shape), (local, space.local), (packing, space.packing)):
        copy_weights(learned.weights, own.weights)
    stiffness = _stiffness(z_matrix, measured.values, soft, heavy)
    some = tf.transpose(frames[:: 1 + len(frames) // 16])
    space.stiffness.assign(stiffness[..., None])
    space.mobility.assign(1 / (curvature(z_matrix, some, stiffness) + _INERTIA)[:, None])
    return space


def _soft_torsions(z_matrix: ZMatrix, torsions: np.ndarray) -> np.ndarray:
    """Their quads. A small ring keeps only its widest: the others must follow it, or the ring won't close."""
    turning = is_soft(torsions) & z_matrix.free[2]
    width = torsions.std(0) * z_matrix.free[2]
    for atoms in nx.connected_components(nx.Graph(z_matrix.quads[z_matrix.in_small_ring, 1:3].tolist())):
        own = np.flatnonzero(turning & z_matrix.in_small_ring & np.isin(z_matrix.quads[:, 2], list(atoms)))
        turning[own[np.argsort(width[own])[:-1]]] = False
    if not turning.any():  # all is rigid, and G still needs something to draw
        turning[np.argmax(width)] = True
    return np.flatnonzero(turning)


def _landmarks(z_matrix: ZMatrix, heavy: list[int], swappable: set[int]) -> np.ndarray:
    """Heavy atoms that no flip swaps. A fragment with too few to fix its orientation gives more."""
    chosen, everything = np.zeros(z_matrix.n_atoms, bool), np.arange(z_matrix.n_atoms)
    for candidates in (list(set(heavy) - swappable), heavy, everything):
        too_few = np.bincount(z_matrix.fragment, chosen) < 3
        chosen |= np.isin(everything, candidates) & too_few[z_matrix.fragment]
    return np.flatnonzero(chosen)


def _windows(z_matrix: ZMatrix, landmarks: np.ndarray) -> list[list[int]]:
    trees, row = z_matrix.graph(closed=False), {atom: k for k, atom in enumerate(landmarks.tolist())}
    windows = []
    for fragment in range(z_matrix.fragment.max() + 1):
        own = set(np.flatnonzero(z_matrix.fragment == fragment).tolist())
        near = nx.multi_source_dijkstra_path_length(trees, own, cutoff=_WINDOW)
        windows += [[fragment, row[atom]] for atom in sorted(near) if atom in row]
    return windows


def _packing(kinds: AtomTypes, graph: nx.Graph, frames: np.ndarray, bonded: int) -> PackingForces:
    """It leaves out pairs up to `bonded` links apart. Beads bend enough to touch across three."""
    reach = kinds.radius + np.where(kinds.polar, _POLAR_REACH, _REACH)
    bonds = [list(bond) for bond in graph.edges]
    packing = PackingForces(
        {
            "kinds": kinds.of_atom.tolist(),
            "reach": reach.tolist(),
            "bonds": bonds,
            "bonded": bonded,
            "sets": 2,
        }
    )
    initialise_repulsion(packing, frames, kinds.radius)
    return packing


def _stiffness(z_matrix: ZMatrix, values: np.ndarray, soft: np.ndarray, heavy: list[int]) -> np.ndarray:
    """[3, quads], in kT over the square of a nm or a radian."""
    width = values.std(0)
    width[1:] = np.minimum(width[1:], _SOFT_GIVE)
    give = np.maximum(_GIVE * width, _LEAST_GIVE)
    give[0, ~np.isin(z_matrix.quads[:, 3], heavy)] = _HYDROGEN_GIVE
    give[2, soft] = _SOFT_GIVE
    return z_matrix.free / give**2
