"""Which atoms make one molecule, even where a selection or a missing loop has cut its bonds."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import networkx as nx

from .bonds import bond_graph
from .residues import is_amino_acid, is_ion, is_nucleotide

if TYPE_CHECKING:
    import mdtraj
    from mdtraj.core.topology import Residue

_LAST_ATOMS = {"OXT", "OT2", "OC2", "O2T", "H3T", "HO3'"}
_LAST_RESIDUES = {"NME", "NMA", "NAC", "NH2", "NHE", "CT3"}

Link = tuple[int, int]


def molecules_of(topology: "mdtraj.Topology", *, joins_beads: bool = True) -> list[list[int]]:
    """The atoms of each. In doubt two pieces are one molecule, so that neither passes for a ligand."""
    graph = bond_graph(topology)
    graph.add_edges_from([*(bead_links(topology, graph) if joins_beads else ()), *_residue_links(topology)])
    return sorted(sorted(atoms) for atoms in nx.connected_components(graph))


def bead_links(topology: "mdtraj.Topology", graph: nx.Graph) -> Iterator[Link]:
    """Atoms with no bond, such as α carbons alone, go by their chain.

    Some formats have only one, so an ion is no part of it, and it ends where the numbering starts again.
    """
    for chain in topology.chains:
        loose = [atom for atom in chain.atoms if not graph.degree[atom.index] and not is_ion(atom.residue)]
        for a, b in itertools.pairwise(loose):
            if a.residue.resSeq <= b.residue.resSeq:
                yield a.index, b.index


def _residue_links(topology: "mdtraj.Topology") -> Iterator[Link]:
    """Within each residue, and from each residue of a protein or nucleic acid to the next."""
    for residue in topology.residues:
        yield from itertools.pairwise(atom.index for atom in residue.atoms)
    for chain in topology.chains:
        for is_polymer in (is_amino_acid, is_nucleotide):
            for a, b in itertools.pairwise(filter(is_polymer, chain.residues)):
                if a.resSeq <= b.resSeq and a.segment_id == b.segment_id and not _ends_a_chain(a):
                    yield a.atom(0).index, b.atom(0).index


def _ends_a_chain(residue: "Residue") -> bool:
    return residue.name in _LAST_RESIDUES or any(atom.name in _LAST_ATOMS for atom in residue.atoms)
