"""The input of χ and γ for a molecule: torsions, contacts or distances, and the place of a ligand."""

from .contacts import Contacts, TorsionsAndContacts
from .ligand import LigandContacts, ShapeAndLigand, ligand_part
from .torsions_distances import Distances, Torsions

__all__ = [
    "Contacts",
    "Distances",
    "LigandContacts",
    "ShapeAndLigand",
    "Torsions",
    "TorsionsAndContacts",
    "ligand_part",
]
