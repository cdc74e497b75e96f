"""What follows from a topology alone: bonds, torsions and who may touch whom. No TensorFlow."""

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
from .forest import Forest, forest_of, linked_graph
from .kinds import Kinds
from .names import named_torsions, residue_names
from .sites import Sites

__all__ = [
    "FORCE_FIELD",
    "ForceField",
    "Forest",
    "Kinds",
    "Sites",
    "bond_graph",
    "distant_pairs",
    "forest_of",
    "heavy_atoms",
    "heavy_torsions",
    "is_one_molecule",
    "linked_graph",
    "named_torsions",
    "residue_names",
    "spanning_tree",
    "swappable_atoms",
]
