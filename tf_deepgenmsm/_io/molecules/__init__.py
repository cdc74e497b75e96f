"""From the frames of MD files to whole molecules of the kept atoms, through `MoleculeReader`."""

from .matching import require_same_atoms
from .reader import MolecularRun, MoleculeReader
from .selection import selected_among
from .system import numbers_in_system

__all__ = ["MolecularRun", "MoleculeReader", "numbers_in_system", "require_same_atoms", "selected_among"]
