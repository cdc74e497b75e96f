"""The heavy atoms that several systems have in common: backbones, like side chains, and like molecules."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from .alignment import aligned_residues
from .bonds import bond_graph, heavy_atoms
from .identity import bonds_of, pairs_within, topology_of
from .molecules import molecules_of
from .residues import CENTRES, standard_name

if TYPE_CHECKING:
    import mdtraj
    from mdtraj.core.topology import Residue

# What a substitution leaves in place. Other atoms may share a name, but not a shape.
_STEM = {"N", "C", "O", "OXT", "CB", *CENTRES, "P", "OP1", "OP2"}
_LARGEST_BY_BONDS = 150  # heavy atoms of a molecule that is matched without its names

AtomMap = dict[int, int]


def shared_atoms(topologies: Sequence["mdtraj.Topology"]) -> np.ndarray:
    """[systems, atoms]: each shared atom's number in each system, in the order of the first."""
    first, *others = topologies
    maps = [_matched(first, other) for other in others]
    shared = sorted(set(maps[0]).intersection(*maps))
    return np.array([shared, *([each[atom] for atom in shared] for each in maps)], int)


def shared_topology(topologies: Sequence["mdtraj.Topology"], atoms: np.ndarray) -> "mdtraj.Topology":
    """The first system's names, and the bonds that all have."""
    bonds = []
    for topology, own in zip(topologies, atoms):
        within = pairs_within(bonds_of(topology), np.isin(np.arange(topology.n_atoms), own))
        bonds.append({(min(pair), max(pair)) for pair in np.argsort(own)[within].tolist()})
    common = np.array(sorted(set.intersection(*bonds)), int).reshape(-1, 2)
    return topology_of([topologies[0].atom(k) for k in atoms[0]], common)


def _heavy_graph(topology: "mdtraj.Topology") -> nx.Graph:
    graph = bond_graph(topology).subgraph(heavy_atoms(topology)).copy()
    nx.set_node_attributes(graph, {atom: topology.atom(atom).name for atom in graph}, "name")
    return graph


def _matched(ours: "mdtraj.Topology", theirs: "mdtraj.Topology") -> AtomMap:
    graphs, found = (_heavy_graph(ours), _heavy_graph(theirs)), AtomMap()
    for pair in aligned_residues(ours, theirs):
        own, other = (graph.subgraph(a.index for a in each.atoms) for graph, each in zip(graphs, pair))
        found |= _matched_residues(own, other, pair)
    own_rest, other_rest = (
        _kinds(topology, graph, set(taken))
        for topology, graph, taken in zip((ours, theirs), graphs, (found, found.values()))
    )
    for kind, copies in own_rest.items():
        if len(copies) == len(other_rest.get(kind, ())):  # or χ would be blind to some of a ligand's copies
            for own, other in zip(copies, other_rest[kind]):
                found |= _by_bonds(own, other) or {}
    return found


def _matched_residues(own: nx.Graph, other: nx.Graph, residues: tuple["Residue", "Residue"]) -> AtomMap:
    if standard_name(residues[0]) == standard_name(residues[1]):
        return _by_bonds(own, other) or _by_name(own, other)
    names = own.nodes(data="name")
    if "NME" in map(standard_name, residues):  # its methyl may be called C
        return {a: b for a, b in _by_name(own, other).items() if names[a] == "N"}
    return {a: b for a, b in _by_name(own, other).items() if names[a] in _STEM or names[a].endswith("'")}


def _kinds(topology: "mdtraj.Topology", graph: nx.Graph, taken: set[int]) -> dict[str, list[nx.Graph]]:
    """The molecules that no alignment has matched, by their make-up. Two ligands may both be called LIG."""
    kinds: dict[str, list[nx.Graph]] = {}
    for atoms in molecules_of(topology):
        molecule = graph.subgraph(atoms)
        if taken.isdisjoint(atoms) and 0 < len(molecule) <= _LARGEST_BY_BONDS:
            kinds.setdefault(nx.weisfeiler_lehman_graph_hash(molecule, node_attr="element"), []).append(
                molecule
            )
    return kinds


def _by_name(own: nx.Graph, other: nx.Graph) -> AtomMap:
    """The atoms that have one name and element in both. Namesakes go in their order."""
    free: dict[tuple[str, str], list[int]] = {}
    for atom in sorted(other):
        free.setdefault((other.nodes[atom]["name"], other.nodes[atom]["element"]), []).append(atom)
    keys = {atom: (own.nodes[atom]["name"], own.nodes[atom]["element"]) for atom in sorted(own)}
    return {atom: free[key].pop(0) for atom, key in keys.items() if free.get(key)}


def _by_bonds(own: nx.Graph, other: nx.Graph) -> AtomMap | None:
    """All the atoms, if both are one compound. Names decide between like atoms, where the bonds allow."""
    named = _by_name(own, other)
    for kept in (named, {}):
        labelled = [nx.Graph(own), nx.Graph(other)]
        for graph, atoms in zip(labelled, (kept, kept.values())):
            place = {atom: k for k, atom in enumerate(atoms)}
            labels = {atom: (element, place.get(atom)) for atom, element in graph.nodes(data="element")}
            nx.set_node_attributes(graph, labels, "label")
        if found := nx.vf2pp_isomorphism(*labelled, node_label="label"):
            return found
    return None
