"""From the frames of MD files to whole molecules of the kept atoms, through `MoleculeReader`."""

from .matching import require_same_atoms
from .reader import MoleculeReader

__all__ = ["MoleculeReader", "require_same_atoms"]
