"""Whether frames are a trajectory: not a slot of a replica exchange, shuffled, or runs laid end to end."""

from .findings import discontinuities_of, is_memoryless
from .restarts import EXPLORATION_FILE, is_explored
from .views import column_count, columns_view, distances_view

__all__ = [
    "EXPLORATION_FILE",
    "column_count",
    "columns_view",
    "discontinuities_of",
    "distances_view",
    "is_explored",
    "is_memoryless",
]
