"""What an MD engine demands of a start: whole molecules, in a box that lies along the axes."""

import itertools

import mdtraj
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._chemistry import bonds_of, molecule_labels
from .molecules import Unwrapper, chain_links, correct_bonds, lengths

_LONGEST_LINK = 1.0  # nm; anything longer is a restraint or a gap in a chain, and its ends may lie anywhere
_CROSSING = 0.25  # nm, added to a link across the box, so that any bond that is whole already comes first
_LARGEST_RESIDUE = 300  # atoms; a larger one holds several molecules
_SKEW = 0.5005  # of an edge, as GROMACS allows. A truncated octahedron has a half, but for rounding


def links_in(topology: mdtraj.Topology, xyz: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return pairs [L, 2] that hold each molecule together, even where the topology has no bonds."""
    atoms, xyz = sorted(topology.atoms, key=lambda atom: atom.index), xyz.astype(np.float64)
    bonds = correct_bonds(atoms, bonds_of(topology), xyz, box, [])
    labels, loose = molecule_labels(len(atoms), bonds), list[tuple[int, int]]()
    for residue in topology.residues:
        own = [atom.index for atom in residue.atoms]
        if len(own) <= _LARGEST_RESIDUE and len(set(labels[own])) > 1:  # beads, or virtual sites
            loose += [(a, b) for a, b in itertools.combinations(own, 2) if labels[a] != labels[b]]
    return np.concatenate([bonds, chain_links(atoms, bonds, xyz, box), np.array(loose, int).reshape(-1, 2)])


def made_whole(xyz: np.ndarray, box: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Move atoms by box vectors until the shortest links that span each molecule no longer cross the box."""
    links = np.unique(np.sort(links, axis=1), axis=0)
    nearest, stored = lengths(links, xyz, box), lengths(links, xyz, None)
    is_short, crosses = nearest < _LONGEST_LINK, ~np.isclose(stored, nearest)
    if not (is_short & crosses).any():
        return xyz
    cost = 1 + nearest + _CROSSING * crosses  # a cost of zero would be no link
    graph = sparse.csr_matrix((cost[is_short], tuple(links[is_short].T)), (len(xyz), len(xyz)))
    tree = np.column_stack(csgraph.minimum_spanning_tree(graph).nonzero())
    return Unwrapper(len(xyz), tree)(xyz[None], box[None])[0]


def upright(xyz: np.ndarray, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn the atoms with their box, until its first edge lies along x and its second in the xy plane."""
    box = box.astype(np.float64)
    if np.linalg.det(box) < 0:  # the same lattice, which can be turned there without mirroring the molecules
        box[2] *= -1
    if np.triu(box, 1).any() or np.diag(box).min() < 0:
        rotation, triangle = np.linalg.qr(box.T)
        rotation *= np.sign(np.diag(triangle))
        xyz, box = (xyz @ rotation).astype(xyz.dtype), np.tril(box @ rotation)
    for edge, other in ((2, 1), (2, 0), (1, 0)):
        if abs(skew := box[edge, other] / box[other, other]) > _SKEW:
            box[edge] -= round(skew) * box[other]
    return xyz, box
