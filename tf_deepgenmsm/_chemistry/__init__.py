"""What follows from a topology: bonds, torsions, like atoms and ligands. No TensorFlow."""

from .atom_groups import (
    AtomTypes,
    Sites,
    atom_classes,
    first_alike,
    group_classes,
    largest_molecule,
    like_torsions,
    polar_ends,
)
from .bond_forest import BondForest, forest_of, linked_graph
from .bonds import (
    bead_links,
    bond_graph,
    distant_pairs,
    heavy_atoms,
    heavy_torsions,
    is_one_molecule,
    molecules_of,
    named_torsions,
    rotatable_torsions,
    spanning_tree,
    swappable_atoms,
)
from .force_field import FORCE_FIELD, REFERENCE_ATOMS, ForceField, openmm_system
from .ligand import Ligand, ligands_seen, selected_ligand
from .residues import (
    CENTRES,
    ORGANIC,
    bonds_of,
    chain_letters,
    insertion_code,
    is_amino_acid,
    is_nucleotide,
    lipids_of,
    molecule_labels,
    occurrences,
    pairs_within,
    parse_residue_number,
    residue_names,
    residue_number,
    solute_of,
    standard_name,
    symbol_of,
    topology_of,
)
from .shared_atoms import shared_atoms, shared_topology
