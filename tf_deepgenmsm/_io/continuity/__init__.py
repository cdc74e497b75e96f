"""Whether frames are a trajectory: not a slot of a replica exchange, shuffled, or runs laid end to end."""

from .findings import discontinuities_of, is_memoryless

__all__ = ["discontinuities_of", "is_memoryless"]
