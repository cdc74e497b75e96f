"""A small molecule in internal coordinates: bonds, angles and torsions along a tree of its bonds."""

from .bond_tree import ToCartesian, ToInternal, internal_layers
from .potential import DistancePotential, learn_potential
from .space import MolecularCoordinates, learn_molecule
