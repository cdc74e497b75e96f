"""From the frames of MD files to whole molecules of the kept atoms, through `MoleculeReader`."""

from .atoms import match_atoms
from .reader import MoleculeReader

__all__ = ["MoleculeReader", "match_atoms"]
