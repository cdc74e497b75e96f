"""The input of χ and γ for a molecule: torsions, contacts or distances."""

from .contacts import Contacts, TorsionsAndContacts
from .torsions_distances import Distances, Torsions

__all__ = ["Contacts", "Distances", "Torsions", "TorsionsAndContacts"]
