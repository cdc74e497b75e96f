"""What follows from a topology alone: bonds, torsions and who may touch whom. No TensorFlow."""

from .atom_types import AtomTypes
from .bond_forest import BondForest, forest_of, linked_graph
from .bonds import (
    bond_graph,
    distant_pairs,
    heavy_atoms,
    heavy_torsions,
    is_one_molecule,
    spanning_tree,
    swappable_atoms,
)
from .force_field import FORCE_FIELD, ForceField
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
from .residues import CENTRES, ORGANIC, is_amino_acid, is_nucleotide, solute_of, symbol_of
from .sites import Sites, largest_molecule
from .torsion_names import named_torsions

__all__ = [
    "CENTRES",
    "FORCE_FIELD",
    "ORGANIC",
    "AtomTypes",
    "BondForest",
    "ForceField",
    "Sites",
    "bond_graph",
    "bonds_of",
    "chain_letters",
    "distant_pairs",
    "forest_of",
    "heavy_atoms",
    "heavy_torsions",
    "insertion_code",
    "is_amino_acid",
    "is_nucleotide",
    "is_one_molecule",
    "largest_molecule",
    "linked_graph",
    "named_torsions",
    "pairs_within",
    "parse_residue_number",
    "residue_names",
    "residue_number",
    "solute_of",
    "spanning_tree",
    "swappable_atoms",
    "symbol_of",
    "topology_of",
]
