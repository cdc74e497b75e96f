"""Any set of molecules as a forest of bonds, cut into fragments of about a residue."""

from collections import Counter
from typing import TypedDict

import mdtraj
import networkx as nx
import numpy as np
from scipy.spatial import cKDTree

from .bonds import bond_graph

_LINK_REACH, _LINK_WIDTH = 0.8, 0.06  # nm: the most mean and standard deviation of a link between beads
_SMALL_RING = 8  # atoms
_FEWEST_ATOMS, _MANY_ATOMS = 5, 24  # a fragment may end with its residue; it should end where it can

Quad = list[int]


class BondForest(TypedDict):
    """Quad k is (a, b, c, d). It stands for the bond c-d, the angle b-c-d and the torsion a-b-c-d.

    There is one for each atom, with d = k and c its parent. Only a first child turns about the bond above:
    its siblings have it as their a. So one number turns a whole group, and chirality is a stiff coordinate.
    After those come three quads for each bond that closes a ring: an angle at each end, and the torsion.
    """

    quads: list[Quad]
    free: list[list[bool]]  # for each quad, which of the three exist and belong to no other
    in_small_ring: list[bool]  # for each quad, whether its axis b-c is
    fragment: list[int]  # for each atom
    molecule: list[int]  # for each atom; the largest is 0


def linked_graph(topology: mdtraj.Topology, frames: np.ndarray) -> nx.Graph:
    """Return the bonds, and for beads without any, links to chain neighbours that keep their distance."""
    graph, atoms = bond_graph(topology), list(topology.atoms)
    loose = {atom for atom in graph if not graph.degree[atom]}
    some = frames[:: 1 + len(frames) // 200]
    links = nx.Graph()
    for a, b in cKDTree(some[0]).query_pairs(_LINK_REACH + 4 * _LINK_WIDTH) if loose else ():
        one, other = atoms[a].residue, atoms[b].residue
        if {a, b} <= loose and one.chain is other.chain and abs(one.index - other.index) <= 1:
            distance = np.linalg.norm(some[:, a] - some[:, b], axis=1)
            if distance.mean() < _LINK_REACH and distance.std() < _LINK_WIDTH:
                links.add_edge(a, b, weight=distance.mean() + 10 * distance.std())
    graph.add_edges_from(sorted(nx.minimum_spanning_edges(links, data=False)))
    return graph


def forest_of(graph: nx.Graph, residue: list[int]) -> BondForest:
    """Span the graph with trees. `residue` numbers each atom's residue."""
    parent = _parents(graph, residue)
    children: dict[int, list[int]] = {atom: [] for atom in parent}
    for atom, above in parent.items():
        if above != atom:
            children[above].append(atom)
    size = dict.fromkeys(parent, 1)
    for atom in reversed(parent):
        size[atom] += sum(size[child] for child in children[atom])
    ring_bonds = _small_ring_bonds(graph)
    for atom, below in children.items():
        below.sort(key=lambda child: (frozenset((atom, child)) not in ring_bonds, -size[child], child))

    def quad(c: int, d: int) -> Quad:
        b = parent[c] if parent[c] != c else [*children[c], c][0]
        first = [*children[c], d][0]
        return [parent[b] if first in (b, d) else first, b, c, d]

    quads = [quad(parent[atom], atom) for atom in sorted(parent)]
    free = [_exist(atoms) for atoms in quads]
    for p, q in sorted((p, q) for p, q in graph.edges if p != parent[q] and q != parent[p]):
        ends = quad(p, q), quad(q, p)
        across = [ends[0][1], p, q, ends[1][1]]
        quads += [*ends, across]
        free += [_exist(ends[0]), [False, *_exist(ends[1])[1:]], [False, False, _exist(across)[2]]]
    molecule = np.zeros(len(graph), int)
    for number, atoms in enumerate(sorted(nx.connected_components(graph), key=len, reverse=True)):
        molecule[list(atoms)] = number
    return {
        "quads": quads,
        "free": free,
        "in_small_ring": [frozenset(atoms[1:3]) in ring_bonds for atoms in quads],
        "fragment": _fragments(parent, children, size, residue, ring_bonds),
        "molecule": molecule.tolist(),
    }


def _exist(quad: Quad) -> list[bool]:
    return [len(set(quad[-count:])) == count for count in (2, 3, 4)]


def _parents(graph: nx.Graph, residue: list[int]) -> dict[int, int]:
    """Map atoms to parents, parents first, and a root to itself. Rings open between distant residues."""
    weighted = nx.Graph()
    weighted.add_nodes_from(graph)
    weighted.add_weighted_edges_from((a, b, abs(residue[a] - residue[b])) for a, b in sorted(graph.edges))
    trees = nx.minimum_spanning_tree(weighted)
    parent: dict[int, int] = {}
    for atoms in nx.connected_components(trees):
        leaves = [atom for atom in atoms if trees.degree[atom] <= 1]
        root = min(leaves, key=lambda a: (graph.degree[a] > 1, _branches_beside(graph, a) > 1, a))
        parent[root] = root
        parent.update(nx.bfs_predecessors(trees, root))
    return parent


def _branches_beside(graph: nx.Graph, leaf: int) -> int:
    """Count the chains that leave the atom which holds `leaf`. With a root beside two, no quad spans both."""
    return sum(graph.degree[other] > 1 for holder in graph[leaf] for other in graph[holder])


def _small_ring_bonds(graph: nx.Graph) -> set[frozenset[int]]:
    rings = nx.simple_cycles(nx.k_core(graph, 2), _SMALL_RING)
    return {frozenset(bond) for ring in rings for bond in nx.utils.pairwise(ring, cyclic=True)}


def _fragments(
    parent: dict[int, int],
    children: dict[int, list[int]],
    size: dict[int, int],
    residue: list[int],
    ring_bonds: set[frozenset[int]],
) -> list[int]:
    """Number connected pieces of the trees, which never cut a small ring."""
    fragment, held = [0] * len(parent), Counter[int]()
    waiting = [atom for atom, above in parent.items() if above == atom]
    while waiting:
        atom = waiting.pop()
        above = parent[atom]
        enough = _MANY_ATOMS if residue[atom] == residue[above] else _FEWEST_ATOMS
        can_end = size[atom] >= _FEWEST_ATOMS and frozenset((atom, above)) not in ring_bonds
        is_new = above == atom or (can_end and held[fragment[above]] >= enough)
        fragment[atom] = len(held) if is_new else fragment[above]
        held[fragment[atom]] += 1
        waiting += sorted(children[atom], key=size.__getitem__, reverse=True)  # the small branches first
    return fragment
