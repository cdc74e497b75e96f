"""The weights of frames: from PLUMED's files, umbrella windows, WESTPA, or the user's own numbers."""

from .column_file import tables_of
from .plain import followed_by_plain
from .plumed import is_hills
from .remembered import RememberedWeights
from .reweight import Weighting, read_weighted
from .westpa import is_westpa

__all__ = [
    "RememberedWeights",
    "Weighting",
    "followed_by_plain",
    "is_hills",
    "is_westpa",
    "read_weighted",
    "tables_of",
]
