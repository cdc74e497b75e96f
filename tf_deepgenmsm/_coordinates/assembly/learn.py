"""Estimating an `AssembledCoordinates` from frames: all that is counted before it is calibrated."""

from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from ..._chemistry import AtomTypes, forest_of, heavy_atoms, linked_graph, swappable_atoms
from ..._common.tensorflow_tools import copy_weights
from ..stiff import InternalSample, is_soft, wrapped
from .calibration import FLOOR, frames_in_a_round, set_force, stiffness_setter, thinned
from .global_shape import GlobalShape
from .local_geometry import LocalGeometry, ZMatrix
from .packing_forces import SPACING, PackingForces
from .relaxation import PHASES
from .space import AssembledCoordinates

if TYPE_CHECKING:
    import mdtraj

_WINDOW = 3  # bonds around a fragment, whose landmarks help to lay it
_RING_WIDTH = 0.3  # radians that a ring's torsion may vary beyond what its other ones explain
_CONSTRAINED = 0.001  # nm: the width of a bond that vibrates is over twice that

# How far forces reach beyond an atom's radius, in nm. Hydrogens on carbon are many, and only repel.
_REACH, _POLAR_REACH, _HYDROGEN_REACH = 0.04, 0.09, 0.01
_MANY_PAIRS = 1000  # kinds that meet this often are trusted to have shown how close they come
_HEAVY_CLASH = 0.24  # nm: two heavy atoms come no closer, unless the data show it, as at a metal ion
_CONTACT_FRAMES = 100  # a pair that meets in so many frames of a round can calibrate a table of its own

# A restraint gives way by this share of the data's width, so that strain ends up in the soft torsions.
_GIVE = np.array([[1.0], [0.7], [0.6]])
_WIDEST, _SOFT_GIVE = 0.25, 0.2  # radians
_LEAST_GIVE = np.array([[0.003], [0.02], [0.02]])  # anything stiffer would shorten the relaxation's steps
_HYDROGEN_GIVE = 0.006  # nm; their bonds are set exactly afterwards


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
    packing = _packing(topology, graph, frames)
    space = AssembledCoordinates(
        {
            "forest": forest,
            "shape": shape.settings,
            "local": local.settings,
            "packing": packing.settings,
            "windows": _windows(z_matrix, shape.landmarks),
            "phases": [list(phase) for phase in PHASES],
            "constrained": _constrained_bonds(z_matrix, measured),
            "torsion_map": {"torsions": len(soft)},
        }
    )
    for learned, part in ((shape, space.shape), (local, space.local), (packing, space.packing)):
        copy_weights(learned.weights, part.weights)
    stiffness_setter(space, frames)(_stiffness(z_matrix, measured.values, soft, heavy))
    return space


def _constrained_bonds(z_matrix: ZMatrix, measured: InternalSample) -> list[int]:
    """The quads of the bonds that the simulation held fixed. All their width is the files' rounding."""
    variance = measured.values[:, 0].var(0) - measured.errors[:, 0].var(0)
    return np.flatnonzero(z_matrix.free[0] & (variance < _CONSTRAINED**2)).tolist()


def _soft_torsions(z_matrix: ZMatrix, torsions: np.ndarray) -> np.ndarray:
    """Their quads. A small ring keeps as few as will do: the others must follow, or the ring won't close."""
    turning = is_soft(torsions) & z_matrix.free[2]
    for atoms in nx.connected_components(nx.Graph(z_matrix.quads[z_matrix.in_small_ring, 1:3].tolist())):
        ring = np.flatnonzero(turning & z_matrix.in_small_ring & np.isin(z_matrix.quads[:, 2], list(atoms)))
        turning[ring] = False
        turning[ring[_leading(torsions[:, ring])]] = True
    if not turning.any():  # all is rigid, and G still needs something to draw
        turning[np.argmax(torsions.std(0) * z_matrix.free[2])] = True
    return np.flatnonzero(turning)


def _leading(torsions: np.ndarray) -> list[int]:
    """The widest column, and then each that those before it leave soft. A five-ring's pucker can take two."""
    left = torsions - torsions.mean(0)
    leading: list[int] = []
    while left.size and (not leading or left.std(0).max() > _RING_WIDTH):
        leading.append(int(left.std(0).argmax()))
        chosen = left[:, leading[-1]]
        left = left - np.outer(chosen, chosen @ left / (chosen @ chosen))
    return leading


def _of_both_hands(z_matrix: ZMatrix, torsions: np.ndarray, soft: np.ndarray) -> np.ndarray:
    """The soft torsions that are the hand of a pyramidal centre, as of a sulfoxide that is R in some runs.

    Only their sign is free. Their size makes the angle between two of the centre's bonds, and is stiff.
    """
    between_siblings = soft[z_matrix.has_sibling[soft]]
    sizes = np.abs(wrapped(torsions[:, between_siblings]))
    return between_siblings[~is_soft(sizes) & (sizes.mean(0) + 3 * sizes.std(0) < np.pi)]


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
        atoms = set(np.flatnonzero(z_matrix.fragment == fragment).tolist())
        near = nx.multi_source_dijkstra_path_length(trees, atoms, cutoff=_WINDOW)
        windows += [[fragment, row[atom]] for atom in sorted(near) if atom in row]
    return windows


def _packing(topology: "mdtraj.Topology", graph: nx.Graph, frames: np.ndarray) -> PackingForces:
    """Walls at the closest approach of each two kinds of atom."""
    kinds = AtomTypes.of(topology, graph, frames)
    is_heavy = np.isin(np.arange(len(kinds.radius)), kinds.of_atom[heavy_atoms(topology)])
    reach = kinds.radius + np.select([kinds.polar, is_heavy], [_POLAR_REACH, _REACH], _HYDROGEN_REACH)
    settings = {
        "kinds": kinds.of_atom.tolist(),
        "reach": reach.tolist(),
        "bonds": [list(bond) for bond in graph.edges],
        "bonded": 3 if topology.n_bonds else 2,  # beads bend enough to touch across three links
        "sets": 2,
    }
    by_kind, usual = PackingForces(settings), frames_in_a_round(topology.n_atoms)
    contacts = by_kind.frequent_pairs(frames[:: 1 + len(frames) // usual], _CONTACT_FRAMES / usual)
    packing = PackingForces(settings | {"contacts": contacts.tolist()})
    floors = _floors(by_kind, kinds.radius, is_heavy, frames)
    packing.floor.assign(floors[tuple(packing.kinds.T)])
    closest = packing.floor.numpy() / FLOOR
    depth = (1.05 * closest[:, None] - packing.knots) / 0.03  # in lengths over which the wall grows e-fold
    set_force(packing, np.where(depth > -2, 100 * np.exp(np.minimum(depth, 5)), 0))
    return packing


def _floors(
    packing: PackingForces, radius: np.ndarray, is_heavy: np.ndarray, frames: np.ndarray
) -> np.ndarray:
    """[kinds, kinds]. Those that rarely meet may come as close as their radii suggest."""
    real = packing.within(thinned(frames)).reshape(packing.sets, len(radius), len(radius), -1).sum(0)
    met = real[..., -1]
    seen = np.where(met > 0, packing.knots[np.argmax(real > 0, 2)], np.inf)
    suggested = (radius[:, None] + radius) * np.where(met > _MANY_PAIRS, 0.88, 0.8)
    of_heavy_atoms = np.where(np.outer(is_heavy, is_heavy), np.minimum(_HEAVY_CLASH, seen - SPACING), 0)
    return np.maximum(FLOOR * np.minimum(seen, suggested), of_heavy_atoms)


def _stiffness(z_matrix: ZMatrix, values: np.ndarray, soft: np.ndarray, heavy: list[int]) -> np.ndarray:
    """[3, quads], in kT over the square of a nm or a radian."""
    width = values.std(0)
    width[1:] = np.minimum(width[1:], _WIDEST)
    give = np.maximum(_GIVE * width, _LEAST_GIVE)
    give[0, ~np.isin(z_matrix.quads[:, 3], heavy)] = _HYDROGEN_GIVE
    give[2, soft] = _SOFT_GIVE
    handed = _of_both_hands(z_matrix, values[:, 2], soft)
    give[2, handed] = np.maximum(_GIVE[2] * np.abs(wrapped(values[:, 2, handed])).std(0), _LEAST_GIVE[2])
    return z_matrix.free / give**2
