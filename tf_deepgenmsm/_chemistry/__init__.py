"""What follows from a topology: bonds, torsions, like atoms and ligands. No TensorFlow."""

from .atom_types import AtomTypes
from .bond_forest import BondForest, forest_of, linked_graph
from .bonds import (
    bond_graph,
    distant_pairs,
    heavy_atoms,
    heavy_torsions,
    is_one_molecule,
    rotatable_torsions,
    spanning_tree,
    swappable_atoms,
)
from .find_ligand import ligands_seen, selected_ligand
from .force_field import FORCE_FIELD, REFERENCE_ATOMS, ForceField, openmm_system
from .identity import (
    bonds_of,
    chain_letters,
    insertion_code,
    pairs_within,
    parse_residue_number,
    residue_names,
    residue_number,
    topology_of,
)
from .ligand import Ligand
from .molecules import molecules_of
from .residues import CENTRES, ORGANIC, is_amino_acid, is_nucleotide, solute_of, standard_name, symbol_of
from .shared_atoms import shared_atoms, shared_topology
from .sites import Sites, largest_molecule, polar_ends
from .symmetry import atom_classes, first_alike, group_classes, like_torsions
from .torsion_names import named_torsions

__all__ = [
    "CENTRES",
    "FORCE_FIELD",
    "ORGANIC",
    "REFERENCE_ATOMS",
    "AtomTypes",
    "BondForest",
    "ForceField",
    "Ligand",
    "Sites",
    "atom_classes",
    "bond_graph",
    "bonds_of",
    "chain_letters",
    "distant_pairs",
    "first_alike",
    "forest_of",
    "group_classes",
    "heavy_atoms",
    "heavy_torsions",
    "insertion_code",
    "is_amino_acid",
    "is_nucleotide",
    "is_one_molecule",
    "largest_molecule",
    "ligands_seen",
    "like_torsions",
    "linked_graph",
    "molecules_of",
    "named_torsions",
    "openmm_system",
    "pairs_within",
    "parse_residue_number",
    "polar_ends",
    "residue_names",
    "residue_number",
    "rotatable_torsions",
    "selected_ligand",
    "shared_atoms",
    "shared_topology",
    "solute_of",
    "spanning_tree",
    "standard_name",
    "swappable_atoms",
    "symbol_of",
    "topology_of",
]
