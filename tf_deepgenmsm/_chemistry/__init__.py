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
from .names import named_torsions, residue_names
from .residues import CENTRES, ORGANIC, is_amino_acid, is_nucleotide, solute_of, symbol_of
from .sites import Sites

__all__ = [
    "CENTRES",
    "FORCE_FIELD",
    "ORGANIC",
    "AtomTypes",
    "BondForest",
    "ForceField",
    "Sites",
    "bond_graph",
    "distant_pairs",
    "forest_of",
    "heavy_atoms",
    "heavy_torsions",
    "is_amino_acid",
    "is_nucleotide",
    "is_one_molecule",
    "linked_graph",
    "named_torsions",
    "residue_names",
    "solute_of",
    "spanning_tree",
    "swappable_atoms",
    "symbol_of",
]
