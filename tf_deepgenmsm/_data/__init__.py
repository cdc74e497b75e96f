"""What input becomes once it has been read: runs of frames in a store, and their lagged pairs."""

from .copies import counted_once, hashed, with_fuller_runs, without_outside
from .frame_spec import Displacement, Focus, FrameSpec, in_ranges
from .lagged_pairs import LaggedPairs, SetAside, digest
from .store import CHUNK_BYTES, MEMORY_BYTES, FrameStore, end_to_end, slices
from .timeline import Timeline
from .trajectories import InputAtoms, Trajectories, concatenated
from .weights import UNWEIGHTED, Umbrellas, Weights, WindowFrames, normalised_logs, wrapped
