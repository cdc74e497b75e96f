"""Estimating an `AssembledCoordinates` from frames."""

from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import tensorflow as tf

from ..._chemistry import Kinds, forest_of, heavy_atoms, linked_graph, swappable_atoms
from ..._graphs import copy_weights
from ..stiff import Measured, is_soft
from .calibration import raise_walls
from .local import LocalGeometry
from .packing import Packing
from .restraints import curvature
from .shape import Shape
from .skeleton import Skeleton
from .space import AssembledCoordinates

if TYPE_CHECKING:
    import mdtraj

_WINDOW = 3  # bonds around a fragment, whose guides help to lay it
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
    skeleton, heavy = Skeleton(forest), heavy_atoms(topology)
    measured = Measured.of(skeleton.measure, frames)
    soft = _soft_torsions(skeleton, measured.values[:, 2])
    local = LocalGeometry.learn(skeleton, measured, 2 * skeleton.size + soft)
    guides = _guides(skeleton, heavy, swappable_atoms(graph, residue))
    shape = Shape.learn(frames, guides, skeleton.molecule)
    packing = _packing(Kinds.of(topology, graph, frames), graph, frames, 3 if topology.n_bonds else 2)
    space = AssembledCoordinates(
        {
            "forest": forest,
            "shape": shape.settings,
            "local": local.settings,
            "packing": packing.settings,
            "windows": _windows(skeleton, shape.guides),
        }
    )
    for learned, own in ((shape, space.shape), (local, space.local), (packing, space.packing)):
        copy_weights(learned.weights, own.weights)
    stiffness = _stiffness(skeleton, measured.values, soft, heavy)
    some = tf.transpose(frames[:: 1 + len(frames) // 16])
    space.stiffness.assign(stiffness[..., None])
    space.mobility.assign(1 / (curvature(skeleton, some, stiffness) + _INERTIA)[:, None])
    return space


def _soft_torsions(skeleton: Skeleton, torsions: np.ndarray) -> np.ndarray:
    """Their quads. A small ring keeps only its widest: the others must follow it, or the ring won't close."""
    turning = is_soft(torsions) & skeleton.free[2]
    width = torsions.std(0) * skeleton.free[2]
    for atoms in nx.connected_components(nx.Graph(skeleton.quads[skeleton.in_small_ring, 1:3].tolist())):
        own = np.flatnonzero(turning & skeleton.in_small_ring & np.isin(skeleton.quads[:, 2], list(atoms)))
        turning[own[np.argsort(width[own])[:-1]]] = False
    if not turning.any():  # all is rigid, and G still needs something to draw
        turning[np.argmax(width)] = True
    return np.flatnonzero(turning)


def _guides(skeleton: Skeleton, heavy: list[int], swappable: set[int]) -> np.ndarray:
    """Heavy atoms that no flip swaps. A fragment with too few to fix its orientation gives more."""
    chosen, everything = np.zeros(skeleton.n_atoms, bool), np.arange(skeleton.n_atoms)
    for candidates in (list(set(heavy) - swappable), heavy, everything):
        too_few = np.bincount(skeleton.fragment, chosen) < 3
        chosen |= np.isin(everything, candidates) & too_few[skeleton.fragment]
    return np.flatnonzero(chosen)


def _windows(skeleton: Skeleton, guides: np.ndarray) -> list[list[int]]:
    trees, row = skeleton.graph(closed=False), {atom: k for k, atom in enumerate(guides.tolist())}
    windows = []
    for fragment in range(skeleton.fragment.max() + 1):
        own = set(np.flatnonzero(skeleton.fragment == fragment).tolist())
        near = nx.multi_source_dijkstra_path_length(trees, own, cutoff=_WINDOW)
        windows += [[fragment, row[atom]] for atom in sorted(near) if atom in row]
    return windows


def _packing(kinds: Kinds, graph: nx.Graph, frames: np.ndarray, bonded: int) -> Packing:
    """It leaves out pairs up to `bonded` links apart. Beads bend enough to touch across three."""
    reach = kinds.radius + np.where(kinds.polar, _POLAR_REACH, _REACH)
    bonds = [list(bond) for bond in graph.edges]
    packing = Packing(
        {"kinds": kinds.of_atom.tolist(), "reach": reach.tolist(), "bonds": bonds, "bonded": bonded}
    )
    raise_walls(packing, frames, kinds.radius)
    return packing


def _stiffness(skeleton: Skeleton, values: np.ndarray, soft: np.ndarray, heavy: list[int]) -> np.ndarray:
    """[3, quads], in kT over the square of a nm or a radian."""
    width = values.std(0)
    width[1:] = np.minimum(width[1:], _SOFT_GIVE)
    give = np.maximum(_GIVE * width, _LEAST_GIVE)
    give[0, ~np.isin(skeleton.quads[:, 3], heavy)] = _HYDROGEN_GIVE
    give[2, soft] = _SOFT_GIVE
    return skeleton.free / give**2
