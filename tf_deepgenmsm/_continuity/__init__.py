"""Whether frames are a trajectory: not a slot of a replica exchange, shuffled, or runs laid end to end."""

from .checks import EXPLORATION_FILE, discontinuities_of, is_explored, is_memoryless, suspected_jumps_in
from .memory import memory_of
from .steps import column_count, columns_view, distances_view
