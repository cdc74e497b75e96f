"""A small molecule in internal coordinates: bonds, angles and torsions along a tree of its bonds."""

from .layers import ToCartesian, ToInternal, internal_layers
from .learn import learn_molecule
from .space import MolecularCoordinates

__all__ = ["MolecularCoordinates", "ToCartesian", "ToInternal", "internal_layers", "learn_molecule"]
