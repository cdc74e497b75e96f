"""Sites: small groups of heavy atoms, between whose centres contacts are measured."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from .bonds import bond_graph, heavy_atoms
from .molecules import bead_links

if TYPE_CHECKING:
    import mdtraj

_BACKBONE = {"N", "CA", "C", "O", "OXT", "OT1", "OT2", "OC1", "OC2"}
_FRAGMENT_ATOMS = 3  # at least
_MOST_POLAR_ENDS = 2


@dataclass(frozen=True)
class Sites:
    """An amino acid has a site for its backbone and one for its side chain. A ligand has several."""

    atoms: list[list[int]]
    residue: np.ndarray
    molecule: np.ndarray
    bonded: set[tuple[int, int]]  # pairs of sites, the lower number first

    @classmethod
    def of(cls, topology: "mdtraj.Topology") -> "Sites":
        graph, heavy = bond_graph(topology), set(heavy_atoms(topology))
        atoms, residue = [], []
        for own in topology.residues:
            names = {atom.index: atom.name for atom in own.atoms if atom.index in heavy}
            groups = [group for group in _groups(names, graph) if group]
            atoms += groups
            residue += [own.index] * len(groups)
        site_of = {atom: site for site, group in enumerate(atoms) for atom in group}
        ends = [(site_of[a], site_of[b]) for a, b in graph.edges if a in site_of and b in site_of]
        molecule_of = _molecules(topology, graph)
        molecule = [molecule_of[group[0]] for group in atoms]
        return cls(atoms, np.array(residue), np.array(molecule), {(min(e), max(e)) for e in ends})

    def within(self, atoms: Iterable[int] | None) -> "Sites":
        """What is left of the sites if only these atoms count. None stands for all."""
        if atoms is None:
            return self
        chosen = set(atoms)
        groups = [[atom for atom in group if atom in chosen] for group in self.atoms]
        kept = [site for site, group in enumerate(groups) if group]
        number = {site: k for k, site in enumerate(kept)}
        bonded = {(number[a], number[b]) for a, b in self.bonded if a in number and b in number}
        return Sites([groups[site] for site in kept], self.residue[kept], self.molecule[kept], bonded)


def _groups(names: dict[int, str], graph: nx.Graph) -> list[list[int]]:
    if {"N", "CA", "C"} <= set(names.values()):
        backbone = [atom for atom, name in names.items() if name in _BACKBONE]
        return [backbone, [atom for atom in names if atom not in backbone]]
    own = graph.subgraph(names)
    if not names or not nx.is_connected(own):
        return [[atom] for atom in names]
    return _slices(own)


def _slices(graph: nx.Graph) -> list[list[int]]:
    """Cut a residue across its length. Atoms that a ring's flip swaps stay together."""
    ends = nx.periphery(graph)
    hashes = nx.weisfeiler_lehman_subgraph_hashes(graph, node_attr="element", iterations=4)
    start = [atom for atom in ends if hashes[atom][-1] == hashes[min(ends)][-1]]
    slices: list[list[int]] = [[]]
    for layer in nx.bfs_layers(graph, start):
        if len(slices[-1]) >= _FRAGMENT_ATOMS:
            slices.append([])
        slices[-1] += sorted(layer)
    return slices


def _molecules(topology: "mdtraj.Topology", graph: nx.Graph) -> dict[int, int]:
    """Each atom's molecule."""
    joined = graph.copy()
    joined.add_edges_from(bead_links(topology, graph))
    return {atom: k for k, atoms in enumerate(nx.connected_components(joined)) for atom in atoms}


def largest_molecule(topology: "mdtraj.Topology") -> np.ndarray:
    """Its heavy atoms."""
    molecule_of, heavy = _molecules(topology, bond_graph(topology)), np.array(heavy_atoms(topology))
    molecule = np.array([molecule_of[atom] for atom in heavy])
    return heavy[molecule == np.bincount(molecule).argmax()]


def polar_ends(topology: "mdtraj.Topology", heavy: list[int]) -> list[list[int]]:
    """More sites for a small molecule: its outermost polar atoms, which show which way round it lies.

    Atoms that a flip swaps stay together.
    """
    graph = bond_graph(topology).subgraph(heavy)
    is_one_residue = len({topology.atom(atom).residue.index for atom in heavy}) == 1
    if len(heavy) < _FRAGMENT_ATOMS or not is_one_residue or not nx.is_connected(graph):
        return []
    hashes = nx.weisfeiler_lehman_subgraph_hashes(graph, node_attr="element", iterations=4)
    reach, groups = nx.eccentricity(graph), dict[str, list[int]]()
    for atom in sorted(heavy, key=lambda atom: -reach[atom]):
        if graph.nodes[atom]["element"] != "C":
            groups.setdefault(hashes[atom][-1], []).append(atom)
    return list(groups.values())[:_MOST_POLAR_ENDS]
