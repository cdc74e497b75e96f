"""Which atoms are taken as alike."""

from collections import Counter

import mdtraj
import networkx as nx
import numpy as np
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm._chemistry import atom_classes, bond_graph, molecules_of

from ..ligands import chignolin, host_guest


def sizes(topology, marked=()):
    """How many classes have each number of atoms."""
    return dict(Counter(Counter(atom_classes(topology, marked)).values()))


def ring(elements, name="HST"):
    topology = mdtraj.Topology()
    residue = topology.add_residue(name, topology.add_chain())
    atoms = [
        topology.add_atom(f"{e}{k}", mdtraj.element.get_by_symbol(e), residue) for k, e in enumerate(elements)
    ]
    for k, atom in enumerate(atoms):
        topology.add_bond(atoms[k - 1], atom)
    return topology


def test_a_protein_has_no_like_atoms_though_it_has_rings_and_like_residues():
    assert sizes(chignolin().top) == {1: 166}


def test_the_classes_of_a_cyclodextrin_are_the_orbits_of_its_automorphisms():
    topology = dg.read_trajectories(host_guest(5)).topology
    graph = bond_graph(topology)
    nx.set_node_attributes(graph, {a.index: (a.residue.name, a.name) for a in topology.atoms}, "name")
    maps = list(nx.vf2pp_all_isomorphisms(graph, graph, node_label="name"))
    assert len(maps) == 7
    assert atom_classes(topology) == [min(each[atom] for each in maps) for atom in graph]


def test_identical_chains_are_alike_unless_one_is_marked():
    one = chignolin().top
    assert sizes(one.join(one).join(one)) == {3: 166}
    assert sizes(one.join(one).join(one), marked=[5]) == {1: 166, 2: 166}


def test_a_mutant_is_not_like_its_wild_type():
    wild, mutant = chignolin().top, chignolin().top
    mutant.residue(9).name = "PHE"
    assert sizes(wild.join(mutant)) == {1: 332}


@pytest.mark.parametrize(
    ("elements", "expected"),
    [("OCC" * 6, {6: 1, 12: 1}), ("OCC" * 5 + "NCC", {1: 18}), ("C" * 6, {1: 6})],
    ids=["crown ether", "no repeats", "too small for a host"],
)
def test_a_ring_that_is_one_residue(elements, expected):
    assert sizes(ring(elements)) == expected


@pytest.mark.parametrize("select", ["name CA", "name CA CB", "resname TYR", "resid 0 9"])
def test_pieces_that_a_selection_cut_from_one_chain_are_no_copies(select):
    topology = dg.read_trajectories(chignolin(), select=select).topology
    assert len(molecules_of(topology)) == 1
    assert atom_classes(topology) == list(range(topology.n_atoms))


def test_two_chains_in_a_format_without_chains_are_told_by_their_ends(tmp_path):
    one = chignolin()
    other = mdtraj.Trajectory(one.xyz + np.float32(4), one.top)
    one.stack(other, keep_resSeq=False).save(tmp_path / "two.gro")
    assert sizes(dg.read_trajectories(tmp_path / "two.gro").topology) == {2: 166}
