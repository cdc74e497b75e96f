"""The input of χ and γ for a molecule: torsions, contacts or distances, and the place of a ligand."""

from .alike import stretch_means
from .contacts import CONTACT_REACH, Contacts, TorsionsAndContacts
from .ligand import LigandContacts, ShapeAndLigand
from .torsions_distances import Distances, Torsions

__all__ = [
    "CONTACT_REACH",
    "Contacts",
    "Distances",
    "LigandContacts",
    "ShapeAndLigand",
    "Torsions",
    "TorsionsAndContacts",
    "stretch_means",
]
