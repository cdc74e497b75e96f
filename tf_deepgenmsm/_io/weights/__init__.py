"""The weights of frames: from PLUMED's files, umbrella windows, WESTPA, or the user's own numbers."""

from .plain import followed_by_plain
from .remembered import RememberedWeights
from .reweight import Weighting, read_weighted
from .westpa import is_westpa

__all__ = ["RememberedWeights", "Weighting", "followed_by_plain", "is_westpa", "read_weighted"]
