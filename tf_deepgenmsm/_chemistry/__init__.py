"""What follows from a topology alone: bonds, torsions and who may touch whom. No TensorFlow."""

from .bonds import bond_graph, distant_pairs, heavy_atoms, heavy_torsions, is_one_molecule, spanning_tree
from .force_field import FORCE_FIELD, ForceField
from .sites import Sites

__all__ = [
    "FORCE_FIELD",
    "ForceField",
    "Sites",
    "bond_graph",
    "distant_pairs",
    "heavy_atoms",
    "heavy_torsions",
    "is_one_molecule",
    "spanning_tree",
]
