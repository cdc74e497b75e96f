"""From the frames of MD files to whole molecules of the kept atoms, through `MoleculeReader`."""

from .bonds import Unwrapper, chain_links, correct_bonds, lengths
from .matching import numbers_in_system, require_same_atoms, selected_among
from .reader import MolecularRun, MoleculeReader
